package stripe

import (
	"maps"
	"slices"
	"sync"

	"github.com/ecfs/ecfs/array"
)

// report counts a piece's bad blocks against their disk, and rewrites them if
// the right bytes are known.
func (g *gather) report(p *piece) {
	s, disk := g.store, g.seg.chunkOf(p.slot).Disk
	if !p.unreadable {
		// The array counts read errors itself.
		for range p.faults {
			s.array.CountChecksumError(disk)
		}
	}
	s.log.Warn("bad blocks", "disk", disk, "segment", g.seg.id, "offset", p.offset+int64(p.faults[0]), "blocks", len(p.faults), "decoded", p.state == good)
	var runs []Range
	for _, at := range p.faults {
		runs = appendRange(runs, Range{int64(at), int64(at + blockSize)})
	}
	sums := g.seg.slots[p.slot].table.Load()
	for _, r := range runs {
		found := badRun{slot: p.slot, blocks: int(r.To-r.From) / blockSize}
		if g.how.heal && p.state == good && sums != nil && sums.mismatches(p.offset+r.From, p.data[r.From:r.To]) == nil {
			found.repair = s.heal(g.seg, p.slot, p.offset+r.From, p.data[r.From:r.To], g.how.stay)
		}
		g.bad = append(g.bad, found)
	}
}

// heal writes verified bytes over their damaged copy, without waiting. These
// are the bytes that the place already stands for, so a torn write harms nothing.
// A disk that is leaving is spared: it is often dying, and one failed write would
// take it out of service while its other blocks are still wanted.
func (s *Store) heal(seg *segment, slot int, offset int64, data []byte, stay *era) *writeGroup {
	if s.readOnly || s.meta.Err() != nil || isLeaving(s.array, seg.chunkOf(slot).Disk) {
		return nil
	}
	buffer := array.NewBuffer(len(data))
	defer buffer.Release()
	write := transfer{slot: slot, offset: offset, data: buffer.Bytes()[:len(data)], buffer: buffer}
	copy(write.data, data)
	s.eras.extend(stay)
	s.background.Add(1)
	return s.writeAll([]transfer{write}, seg.chunkOf, array.Ahead, func(int) {}, func() {
		s.eras.leave(stay)
		s.background.Done()
	})
}

func isLeaving(a *array.Array, id array.DiskID) bool {
	return slices.ContainsFunc(a.Disks(), func(d array.DiskStatus) bool { return d.ID == id && d.Leaving })
}

// damageList remembers data that could not be decoded.
type damageList struct {
	mu    sync.Mutex
	found map[SegmentID]damage
}

type damage struct {
	ranges []Range
	absent []array.DiskID // when it was found; their return may mend it
}

// mostDamage bounds the list. Past it, a scrub's report is the full account.
const mostDamage = 1 << 16

func (d *damageList) forget(id SegmentID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.found, id)
}

func (s *Store) noteDamage(seg *segment, ranges []Range) {
	if len(ranges) == 0 {
		return
	}
	var absent []array.DiskID
	for i := range seg.slots {
		if disk := seg.chunkOf(i).Disk; !s.array.Online(disk) {
			absent = append(absent, disk)
		}
	}
	d := &s.damage
	d.mu.Lock()
	if d.found == nil {
		d.found = map[SegmentID]damage{}
	}
	old, known := d.found[seg.id]
	all := joined(slices.Concat(old.ranges, ranges))
	if known || len(d.found) < mostDamage {
		d.found[seg.id] = damage{ranges: all, absent: absent}
	}
	d.mu.Unlock()
	if !slices.Equal(all, old.ranges) {
		s.log.Error("data cannot be decoded", "segment", seg.id, "from", ranges[0].From, "to", ranges[len(ranges)-1].To)
		s.observer.Damaged(seg.id)
	}
}

// Damage lists the ranges that reads and upkeep have failed to decode since the
// store was opened.
func (s *Store) Damage() map[SegmentID][]Range {
	d := &s.damage
	d.mu.Lock()
	defer d.mu.Unlock()
	maps.DeleteFunc(d.found, func(_ SegmentID, found damage) bool { return slices.ContainsFunc(found.absent, s.array.Online) })
	all := make(map[SegmentID][]Range, len(d.found))
	for id, found := range d.found {
		all[id] = slices.Clone(found.ranges)
	}
	return all
}
