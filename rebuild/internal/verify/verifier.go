// Package verify reads back what is stored and repairs it, for a scrub or fsck.
package verify

import (
	"context"
	"sync/atomic"

	"github.com/ecfs/ecfs/rebuild/internal/damage"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/move"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/stripe"
)

// A Verifier checks the data of one array.
type Verifier struct {
	*stores.Stores
	sweeper *sweep.Sweeper
	mover   *move.Mover
	damage  *damage.Registry

	rechecks atomic.Int32 // checks that wait for a disk, to be repeated
}

// New returns a Verifier.
func New(st *stores.Stores, sweeper *sweep.Sweeper, mover *move.Mover, known *damage.Registry) *Verifier {
	return &Verifier{Stores: st, sweeper: sweeper, mover: mover, damage: known}
}

// Rechecking reports whether a check is waiting for a disk in order to repeat itself.
func (f *Verifier) Rechecking() bool { return f.rechecks.Load() > 0 }

// RecheckDamage scrubs the segments known to be damaged: a disk that has
// returned may hold what was lacking.
func (f *Verifier) RecheckDamage(ctx context.Context, j *jobs.Job) error {
	for id := range f.damage.Known() {
		err := f.WithSegment(ctx, id, func(seg stripe.Segment) (err error) {
			if seg.Sealed && f.Whole(seg) {
				err = f.scrubSegment(ctx, j, seg)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (f *Verifier) scrubSegment(ctx context.Context, j *jobs.Job, seg stripe.Segment) error {
	report, err := f.Stripes.Scrub(ctx, seg.ID, true)
	if sweep.Account(j, report); err != nil {
		return err
	}
	return f.concludeScrub(ctx, j, seg, true, &report)
}

// concludeScrub acts on what the scrub of a segment could not decode.
func (f *Verifier) concludeScrub(ctx context.Context, j *jobs.Job, seg stripe.Segment, repair bool, report *stripe.Report) (err error) {
	f.damage.Narrow(seg.ID, report.Lost)
	if repair && len(report.Lost) > 0 && !f.TouchesFiles(seg.ID, report.Lost) && f.Stripes.Spare(seg) >= 0 {
		// What cannot be decoded was deleted, but it shares stripes with live
		// bytes, which have no redundancy while they stay there.
		if err = f.mover.Relocate(ctx, j, seg); err == nil {
			report.Repaired = BadBlocks(*report)
		}
	}
	return err
}

// BadBlocks adds up a report's bad blocks over all disks.
func BadBlocks(r stripe.Report) (total int64) {
	for _, n := range r.BadBlocks {
		total += n
	}
	return total
}
