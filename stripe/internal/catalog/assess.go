package catalog

import (
	"maps"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/summary"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// countLosses adds every segment's losses to r: from the summary if that can tell, or by a walk.
func (c *Catalog) countLosses(r *Redundancy) error {
	var tallies summary.Tallies
	var others []Info
	if err := c.meta.Read(func(tx *metadata.Tx) error {
		tallies, others = c.Summary.current(tx)
		return nil
	}); err != nil {
		return err
	}
	if tallies == nil || !c.countTallies(r, tallies) {
		return c.Segments(0, func(seg Info) bool { c.countSegment(r, seg); return true })
	}
	for _, seg := range others {
		c.countSegment(r, seg)
	}
	return nil
}

// current returns the tallies of the segments that are as the last commit left
// them, and describes the others. Without a complete summary it returns nil.
func (s *Summarizer) current(tx *metadata.Tx) (tallies summary.Tallies, others []Info) {
	if !s.complete() {
		return nil, nil
	}
	tallies, err := summary.ReadTallies(tx)
	if err != nil {
		return nil, nil
	}
	apart := maps.Clone(s.changed)
	for _, f := range s.catalog.Writers() {
		apart[f.Seg.ID] = s.summarized(tx, f.Seg.ID)
	}
	for _, id := range summary.Unsettled(tx) {
		apart[keys.SegmentID(id)] = s.summarized(tx, keys.SegmentID(id))
	}
	for id, e := range apart {
		tallies.Add(e, -1)
		if seg := s.catalog.Peek(tx, id); seg != nil {
			others = append(others, s.catalog.describe(tx, seg))
		}
	}
	return tallies, others
}

// countTallies reports false, and counts nothing, if several of the segments' disks
// are absent: the tallies do not say which segments those have in common.
func (c *Catalog) countTallies(r *Redundancy, tallies summary.Tallies) bool {
	absent := summary.AnyDisk
	online := map[array.DiskID]bool{summary.AnyDisk: true}
	for g := range tallies {
		if _, asked := online[g.Disk]; asked {
			continue
		}
		if online[g.Disk] = c.array.Online(g.Disk); !online[g.Disk] {
			if absent != summary.AnyDisk {
				return false
			}
			absent = g.Disk
		}
	}
	elsewhere := map[summary.Group]int64{} // segments with nothing on the absent disk
	for g, tally := range tallies {
		anywhere := summary.Group{Profile: g.Profile, Missing: g.Missing, Disk: summary.AnyDisk}
		switch g.Disk {
		case summary.AnyDisk:
			elsewhere[anywhere] += tally.Segments
		case absent:
			elsewhere[anywhere] -= tally.Segments
			r.count(c.Profiles.Get(keys.ProfileID(g.Profile)), g.Missing.With(g.OnDisk), int(tally.Segments))
			r.Lacking[g.Disk] += len(g.OnDisk) * int(tally.Segments)
		default:
			if stale := len(g.Missing) + len(g.OnDisk) - len(g.Missing.With(g.OnDisk)); stale > 0 {
				r.Lacking[g.Disk] += stale * int(tally.Segments)
			}
		}
	}
	for g, segments := range elsewhere {
		if segments > 0 {
			r.count(c.Profiles.Get(keys.ProfileID(g.Profile)), g.Missing.With(""), int(segments))
		}
	}
	return true
}

func (c *Catalog) countSegment(r *Redundancy, seg Info) {
	p, slots := seg.Loaded.Profile, c.lacking(seg)
	if seg.Live == 0 && !receiving(seg.Loaded) {
		// Its files are deleted, but perhaps not yet durably.
		r.Survives = min(r.Survives, max(p.Spare(slots), 0))
		return
	}
	for _, slot := range slots {
		r.Lacking[seg.Slots[slot].Chunk.Disk]++
	}
	r.count(p, slots, 1)
}

// count takes in segments in use that lack the same slots.
func (r *Redundancy) count(p *segment.Profile, lacking []int, segments int) {
	spare := p.Spare(lacking)
	r.Survives = min(r.Survives, spare)
	if spare < 0 {
		r.Lost += segments
	} else if len(lacking) > 0 {
		r.Degraded += segments
	}
}
