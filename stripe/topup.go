package stripe

import (
	"context"

	"github.com/ecfs/ecfs/metadata"
)

// A topUp finishes interrupted cleaning before the open segments are sealed.
//
// The cleaner borrows a set of chunks, and repays it when its victim is empty. To
// seal the borrowed set half-way would lose it, and a full array has only two to
// lend. So the open segment first takes in a victim that fits.
type topUp struct{ store *Store }

// run does nothing unless the reserve is short.
func (t topUp) run() {
	for _, f := range t.receivers() {
		if err := t.fill(f); err != nil {
			t.store.log.Warn("interrupted cleaning could not be finished", "segment", f.seg.id, "cause", err)
		}
	}
}

func (t topUp) inDebt(p *profile) bool {
	keep, width := t.store.reserve(p, forUsers)
	return t.store.array.Fit(width) < keep
}

func roomIn(f *filling) int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.room()
}

// receivers picks an open segment of each profile: the cleaner's, or after a
// crash, when it is not known which that was, the one with most room.
func (t topUp) receivers() (chosen []*filling) {
	s := t.store
	seen := map[*profile]int{}
	for _, f := range s.fillings() {
		p := f.seg.profile
		if roomIn(f) == 0 || !t.inDebt(p) {
			continue
		}
		s.mu.Lock()
		cleaners := s.streams[stream{profile: p.id, moved: true}]
		s.mu.Unlock()
		switch i, another := seen[p]; {
		case cleaners != nil && cleaners != f:
		case !another:
			seen[p], chosen = len(chosen), append(chosen, f)
		case roomIn(f) > roomIn(chosen[i]):
			chosen[i] = f
		}
	}
	return chosen
}

func (t topUp) fill(f *filling) error {
	s := t.store
	victim, err := t.victimFor(f)
	if victim == 0 || err != nil {
		return err
	}
	key := stream{profile: f.seg.profile.id, moved: true}
	s.mu.Lock()
	if s.streams[key] == nil {
		s.streams[key] = f
	}
	s.mu.Unlock()
	_, err = s.Relocate(context.Background(), victim, nil)
	return err
}

// victimFor returns the emptiest segment that fits in f and is no less safe there, or zero.
func (t topUp) victimFor(f *filling) (victim SegmentID, err error) {
	s, p := t.store, f.seg.profile
	most, spare, damaged := roomIn(f), p.spare(s.unusable(f.seg)), s.Damage()
	err = s.Segments(0, func(seg Segment) bool {
		if !seg.Sealed || seg.Live == 0 || seg.Live > most || damaged[seg.ID] != nil {
			return true
		}
		if to, _ := s.forWriting(seg.Profile); to == p && s.Spare(seg) >= 0 && s.Spare(seg) <= spare {
			victim, most = seg.ID, seg.Live-1
		}
		return true
	})
	return victim, err
}

// rewind wins back the stripes at the end of a reopened segment that no file
// names: those that were being moved when the crash came.
func (t topUp) rewind() error {
	s := t.store
	for _, f := range s.fillings() {
		if !t.inDebt(f.seg.profile) {
			continue
		}
		if err := s.meta.Update(func(tx *metadata.Tx) error {
			if live := liveStripes(tx, f.seg); len(live) > 0 && !tailIsLive(tx, f.seg) {
				f.truncate(live[len(live)-1] + 1)
				// The commit that carries these deletions stages the segment afresh.
				deleteAll(tx, metadata.TableOpenSums, f.seg.id)
				deleteAll(tx, metadata.TableOpenTails, f.seg.id)
			}
			return nil
		}); err != nil {
			return err
		}
		// No record may vouch for the dropped stripes once they are written again.
		s.meta.Touch()
		if err := s.meta.Commit(); err != nil {
			return err
		}
	}
	return nil
}

// tailIsLive reports whether a file has bytes in a segment's open stripe.
func tailIsLive(tx *metadata.Tx, seg *segment) (live bool) {
	scanOverlapping(tx, seg.id, seg.stripes.Load()*seg.profile.stripeBytes, func(reference) bool {
		live = true
		return false
	})
	return live
}
