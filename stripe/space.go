package stripe

import "github.com/ecfs/ecfs/metadata"

// Space is counted in bytes of files.
type Space struct {
	Total     int64
	Used      int64
	Available int64 // includes what the cleaner can win back
}

// reserve is how many sets of free chunks, and of what width, a write for this
// purpose must leave. Metadata has the last ones; before them comes a segment
// for the cleaner, and one that lets a conversion start on a full array.
func (s *Store) reserve(p *profile, why purpose) (sets int64, width int) {
	if why == forCleaning {
		return s.meta.LeastReserve()
	}
	sets, copies := s.meta.Reserve()
	return sets + int64(why), max(copies, p.code.Disks(), s.widestStored())
}

// widestStored is the most disks that a stored segment lies on.
func (s *Store) widestStored() (width int) {
	for _, p := range s.profiles.all() {
		if p.segments.Load() > 0 {
			width = max(width, p.code.Disks())
		}
	}
	return width
}

// scarce reports whether users can open no more segments of a profile.
func (s *Store) scarce(p *profile) bool {
	keep, width := s.reserve(p, forUsers)
	return s.array.Fit(width) <= keep
}

// metadataSlack is the sets that metadata can take beyond its reserve, and still
// leave the cleaner a segment. Data stops earlier, so its last files can be named.
func (s *Store) metadataSlack() int64 {
	sets, copies := s.meta.Reserve()
	return s.array.Fit(copies) - sets - int64(max(1, (s.widestStored()+copies-1)/copies))
}

// largestOperation bounds the metadata that one admitted operation adds.
const largestOperation = 128 << 10

// Admit reports whether an operation that adds metadata may go ahead. It may
// wait for the cleaner.
func (s *Store) Admit() error {
	if err := s.writable(); err != nil {
		return err
	}
	if s.admissions.Add(-1) >= 0 {
		return nil
	}
	return s.withRoom(forUsers, func() error {
		slack := s.metadataSlack()
		if slack < 0 {
			return ErrNoSpace
		}
		s.admissions.Store(min(256, slack*s.meta.Margin()/largestOperation))
		return nil
	})
}

// Space tells how much is stored, and how much more would fit under a profile.
func (s *Store) Space(id ProfileID) Space {
	p := s.profiles.get(id)
	if p == nil {
		p = s.profiles.get(0)
	}
	var space Space
	var deadChunks float64
	for _, each := range s.profiles.all() {
		live := each.live.Load()
		space.Used += live
		deadChunks += (float64(each.segments.Load()) - float64(live)/float64(each.segmentBytes)) * float64(each.columns)
	}
	keep, width := s.reserve(p, forUsers)
	columns := float64(p.columns)
	segments := float64(s.array.Fit(p.columns)) - float64(keep)*float64(width)/columns + deadChunks/columns
	space.Available = max(0, int64(segments*float64(p.segmentBytes)))
	space.Total = space.Used + space.Available
	return space
}

// SetReclaimer names the function that a writer calls when it is out of space.
// That should clean something, and report whether it did.
func (s *Store) SetReclaimer(reclaim func() bool) { s.reclaimer.Store(&reclaim) }

// freeEmptied deletes the records of segments that no extent names.
func (s *Store) freeEmptied(tx *metadata.Tx) {
	var ids []SegmentID
	s.mu.Lock()
	for id := range s.emptied {
		if s.active[id] == nil {
			ids = append(ids, id)
			delete(s.emptied, id)
		}
	}
	s.mu.Unlock()
	for _, id := range ids {
		// Two tables must agree, so that one wrong count cannot free live data.
		seg := s.peek(tx, id)
		if seg == nil || getUsage(tx, id).referenced != 0 || referenced(tx, id) {
			continue
		}
		var key keyBuffer
		tx.Delete(key.segment(metadata.TableSegments, id))
		r := seg.record(true)
		s.freeing = append(s.freeing, r.chunks()...)
		s.missingSlots.Add(-r.missingSlots())
		s.damage.forget(id)
		s.supersede(seg)
	}
}

// supersede notes that a segment's record has been replaced or deleted. Until
// that is durable, the old one still bounds the losses that can be survived.
func (s *Store) supersede(old *segment) {
	s.cache.drop(old.id)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.superseded = append(s.superseded, old)
	old.profile.segments.Add(-1)
	s.changes.Add(1)
}
