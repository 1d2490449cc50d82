package upkeep

import (
	"context"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A topUp finishes interrupted cleaning before the open segments are sealed.
//
// The cleaner takes a set of chunks from the reserve for its open segment, and
// gives one back when the segment that it is emptying, the victim, is freed.
// Sealing its open segment half-way would lose that set, and a full array has only
// two. So the open segment first takes in the live bytes of a victim that fits.
type topUp struct{ runner *Runner }

// FinishCleaning completes interrupted cleaning, if the reserve is short. Call it
// before the open segments are sealed.
func (u *Runner) FinishCleaning() { topUp{u}.run() }

// RewindOpen drops the dead ends of the segments that a crash left open, if the
// reserve is short.
func (u *Runner) RewindOpen() error { return topUp{u}.rewind() }

// run does nothing unless the reserve is short.
func (t topUp) run() {
	for _, f := range t.receivers() {
		if err := t.fill(f); err != nil {
			t.runner.Log.Warn("interrupted cleaning could not be finished", "segment", f.Seg.ID, "cause", err)
		}
	}
}

// receivers picks an open segment of each profile: the cleaner's, or after a
// crash, when it is not known which that was, the one with most room.
func (t topUp) receivers() (chosen []*segment.Writer) {
	u := t.runner
	seen := map[*segment.Profile]int{}
	for _, f := range u.Catalog.Writers() {
		p := f.Seg.Profile
		if f.Room() == 0 || !u.Allocator.InDebt(p) {
			continue
		}
		cleaners := u.Appender.RelocationWriter(p)
		switch i, another := seen[p]; {
		case cleaners != nil && cleaners != f:
		case !another:
			seen[p], chosen = len(chosen), append(chosen, f)
		case f.Room() > chosen[i].Room():
			chosen[i] = f
		}
	}
	return chosen
}

func (t topUp) fill(f *segment.Writer) error {
	u := t.runner
	victim, err := t.victimFor(f)
	if victim == 0 || err != nil {
		return err
	}
	u.Appender.RelocateInto(f)
	_, err = u.Relocate(context.Background(), victim, nil)
	return err
}

// victimFor returns the emptiest segment that fits in f and is no less safe there, or zero.
func (t topUp) victimFor(f *segment.Writer) (victim keys.SegmentID, err error) {
	u, p := t.runner, f.Seg.Profile
	room, spare, damaged := f.Room(), p.Spare(f.Seg.Unusable(u.Array)), u.Damage.All()
	smallest := p.SegmentBytes
	for _, stored := range u.Catalog.Profiles.All() {
		smallest = min(smallest, stored.SegmentBytes)
	}
	found, err := u.Catalog.Emptiest(context.Background(), catalog.Search{
		Fullest: float64(room) / float64(smallest), Limit: 1,
		Accept: func(seg catalog.Info) bool {
			if seg.Live > room || damaged[seg.ID] != nil {
				return false
			}
			to, _ := u.Catalog.ForWriting(seg.Profile)
			return to == p && u.Catalog.Spare(seg) >= 0 && u.Catalog.Spare(seg) <= spare
		},
	})
	if len(found) == 0 {
		return 0, err
	}
	return found[0].ID, err
}

// rewind wins back the stripes at the end of a reopened segment that no file
// names: those that were being relocated when the crash came.
func (t topUp) rewind() error {
	u := t.runner
	for _, f := range u.Catalog.Writers() {
		if !u.Allocator.InDebt(f.Seg.Profile) {
			continue
		}
		if err := u.Meta.UpdateSmall(func(tx *metadata.Tx) error {
			if live := catalog.LiveStripes(tx, f.Seg); len(live) > 0 && !tailIsLive(tx, f.Seg) {
				f.Truncate(live[len(live)-1] + 1)
				// The commit that carries these deletions stages the segment afresh.
				keys.DeleteAll(tx, metadata.TableOpenSums, f.Seg.ID)
				keys.DeleteAll(tx, metadata.TableOpenTails, f.Seg.ID)
			}
			return nil
		}); err != nil {
			return err
		}
		// No record may vouch for the dropped stripes once they are written again.
		u.Meta.Touch()
		if err := u.Meta.Commit(); err != nil {
			return err
		}
	}
	return nil
}

// tailIsLive reports whether a file has bytes in a segment's open stripe.
func tailIsLive(tx *metadata.Tx, seg *segment.Segment) (live bool) {
	extent.ScanOverlapping(tx, seg.ID, seg.Stripes.Load()*seg.Profile.StripeBytes, func(extent.Reference) bool {
		live = true
		return false
	})
	return live
}
