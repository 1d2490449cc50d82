package space

import (
	"cmp"
	"context"

	"github.com/ecfs/ecfs/internal/nospace"
)

// This file has the Reclaimer's rules for the layers above the store. Each of them
// calls once, and brings the one remedy that the store cannot apply by itself.

// A Reaper unmaps deleted files, whose bytes look live to the store until it has.
type Reaper interface {
	// Steps counts the steps of unmapping that anyone has taken so far.
	Steps() uint64
	// Finish unmaps all the files that are waiting.
	Finish()
}

// mostReapings bounds the wait of one operation, since others may go on deleting.
const mostReapings = 2

// ForOperation runs a user's operation, and repeats it if it lacked space while
// deleted files were still mapped. So what follows rm(1) finds the space free.
// A failed attempt must abandon what it wrote, which could keep a segment alive.
func (r *Reclaimer) ForOperation(reaper Reaper, attempt func() error) error {
	for reapings := 0; ; reapings++ {
		before := reaper.Steps()
		err := attempt()
		if !nospace.Curable(err) || reapings == mostReapings {
			return err
		}
		if reaper.Finish(); reaper.Steps() == before {
			return err
		}
	}
}

// ForJob runs a step of a job, and repeats it for as long as it lacks space and
// clean makes some. The step's own writes cannot call the cleaner, since they hold
// a segment's lock and the cleaner takes one too. attempt must give that lock up.
func (r *Reclaimer) ForJob(ctx context.Context, clean func(context.Context) bool, attempt func() error) error {
	for again := true; ; {
		err := attempt()
		if !again || !nospace.Curable(err) {
			return err
		}
		// Even if nothing was cleaned, the commit may free chunks for one last attempt.
		again = clean(ctx)
		if err := cmp.Or(ctx.Err(), r.meta.Commit()); err != nil {
			return err
		}
	}
}
