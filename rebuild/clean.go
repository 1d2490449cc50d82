package rebuild

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/stripe"
)

const (
	// A writer that is out of space has segments cleaned up to this share live.
	fullestOnDemand = 1 - 1.0/128
	// In the background only cheap ones are, and more as free chunks run low.
	fullestAtLeisure, fullestWhenLow = 0.25, 0.75
	lowChunks                        = 0.10

	keptVictims = 1024
	cleanEvery  = time.Minute
)

// The cleaner frees segments by moving their live bytes, emptiest first.
type cleaner struct {
	turn    chan struct{} // held while reclaiming, and guards the next two fields
	victims []victim
	barren  churn // when a search last found none

	// These belong to the keeper.
	looked   churn
	lookedAt time.Time
}

type victim struct {
	id    stripe.SegmentID
	share float64 // live
	live  int64
}

// A churn changes whenever garbage may have been made.
type churn struct {
	seen                bool
	used, written, free int64
}

func (v *Volume) churn() churn {
	_, free := v.roster().chunks()
	return churn{true, v.Stripes.Space(0).Used, v.userBytes.Load(), free}
}

// findVictims returns the emptiest sealed segments that are at most this full.
func (v *Volume) findVictims(ctx context.Context, fullest float64) ([]victim, error) {
	var found []victim
	keepEmptiest := func() {
		slices.SortStableFunc(found, func(a, b victim) int { return cmp.Compare(a.share, b.share) })
		found = found[:min(len(found), keptVictims)]
	}
	damaged := v.knownDamage()
	err := v.eachSegment(ctx, func(seg stripe.Segment) {
		share := float64(seg.Live) / float64(seg.Bytes)
		if seg.Sealed && seg.Live > 0 && share <= fullest && !v.touchesFiles(seg.ID, damaged[seg.ID]) {
			if found = append(found, victim{seg.ID, share, seg.Live}); len(found) == 2*keptVictims {
				keepEmptiest()
			}
		}
	})
	keepEmptiest()
	return found, err
}

// reclaim frees some space for a caller that has none, and reports whether it did.
func (v *Volume) reclaim(ctx context.Context) bool {
	c := &v.cleaner
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return false
	}
	if v.giveWay(ctx) {
		return true
	}
	for searched := false; ctx.Err() == nil; {
		if len(c.victims) == 0 {
			now := v.churn()
			if searched || now == c.barren {
				c.barren = now
				return false
			}
			c.victims, _ = v.findVictims(ctx, fullestOnDemand)
			searched = true
			continue
		}
		next, cleaned := c.victims[0], false
		c.victims = c.victims[1:]
		err := v.withSegment(ctx, next.id, func(seg stripe.Segment) error {
			cleaned = true
			return v.relocate(ctx, nil, seg)
		})
		switch {
		case err == nil && cleaned:
			return true
		case err != nil && !errors.Is(err, stripe.ErrDamaged):
			v.log.Warn("a segment could not be cleaned", "segment", next.id, "cause", err)
			c.victims = nil
			return false
		}
	}
	return false
}

// worthCleaning returns the segments to clean with nobody waiting. It holds
// back until there is something to gain, so that a few deletes wake no disk.
func (v *Volume) worthCleaning(ctx context.Context) ([]victim, error) {
	width := v.shape(0).code.Disks()
	total, _ := v.roster().chunks()
	segments := float64(total) / float64(width)
	fullest, leastGain := fullestAtLeisure, min(max(8, segments/100), keptVictims/2)
	if float64(v.Array.Fit(width)) < lowChunks*segments {
		fullest, leastGain = fullestWhenLow, 2
	}
	victims, err := v.findVictims(ctx, fullest)
	gain := 0.0
	for _, each := range victims {
		gain += 1 - each.share
	}
	if gain < leastGain {
		return nil, err
	}
	return victims, err
}

func (v *Volume) tendCleaner() {
	c := &v.cleaner
	if c.lookedAt.IsZero() {
		c.lookedAt = v.opened
	}
	// While a disk is away, moved bytes could be stored with less redundancy.
	if time.Since(c.lookedAt) < cleanEvery || v.churn() == c.looked || len(v.roster().usable()) < v.widest() || v.runner.Has(string(JobClean)) {
		return
	}
	c.looked, c.lookedAt = v.churn(), time.Now()
	if victims, _ := v.worthCleaning(v.life); len(victims) > 0 {
		_, _ = v.startJob(jobs.Record{Kind: string(JobClean)})
	}
}

func (v *Volume) runClean(ctx context.Context, j *jobs.Job) error {
	victims, err := v.worthCleaning(ctx)
	if err != nil {
		return err
	}
	tasks := make([]task, len(victims))
	for i, each := range victims {
		tasks[i] = task{at: jobs.Cursor{uint64(i), uint64(each.id)}, bytes: each.live}
	}
	changes := v.Array.Changes()
	return v.sweep(ctx, j, sweep{
		tasks: tasks, width: 1,
		work:    func(ctx context.Context, seg stripe.Segment) error { return v.relocate(ctx, j, seg) },
		skipped: func(stripe.SegmentID, error) {},
		stale:   func() bool { return v.Array.Changes() != changes },
	})
}
