package rebuild

import (
	"context"
	"time"

	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/move"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/stripe"
)

const (
	// With nobody waiting, segments are cleaned up to the first share live, and
	// up to the second once fewer than lowChunks of the chunks are free.
	fullestAtLeisure, fullestWhenLow = 0.25, 0.75
	lowChunks                        = 0.10

	cleanEvery = time.Minute
)

// A cleanJob cleans in the background, so that writers seldom have to wait for it.
type cleanJob struct {
	*stores.Stores
	jobs    *jobQueue
	mover   *move.Mover
	sweeper *sweep.Sweeper
	usage   *usageMeter
	cleaner *cleaner

	// These belong to startIfDue.
	looked   usageStamp
	lookedAt time.Time
}

func cleanWorker(v *Volume) worker {
	c := &cleanJob{
		Stores: v.stores, jobs: v.jobs, mover: v.mover, sweeper: v.sweeper,
		usage: v.usage, cleaner: v.cleaner, lookedAt: v.stores.Life.Began,
	}
	return worker{run: c.run, startIfDue: c.startIfDue}
}

// worthCleaning returns the segments to clean with nobody waiting. It holds
// back until there is something to gain, so that a few deletes wake no disk.
func (c *cleanJob) worthCleaning(ctx context.Context) ([]victim, error) {
	width := c.Profile(0).Code.Disks()
	total, _ := c.Disks().Chunks()
	segments := float64(total) / float64(width)
	fullest, leastGain := fullestAtLeisure, min(max(8, segments/100), keptVictims/2)
	if float64(c.Array.Fit(width)) < lowChunks*segments {
		fullest, leastGain = fullestWhenLow, 2
	}
	victims, err := c.cleaner.findVictims(ctx, fullest)
	gain := 0.0
	for _, each := range victims {
		gain += 1 - each.share
	}
	if gain < leastGain {
		return nil, err
	}
	return victims, err
}

func (c *cleanJob) startIfDue() {
	if time.Since(c.lookedAt) < cleanEvery || c.usage.stamp() == c.looked {
		return
	}
	// While a disk is away, relocated bytes could be stored with less redundancy.
	if len(c.Disks().Usable()) < c.Widest() || c.jobs.runner.Has(string(JobClean)) {
		return
	}
	c.looked, c.lookedAt = c.usage.stamp(), time.Now()
	if victims, _ := c.worthCleaning(c.Life); len(victims) > 0 {
		c.jobs.startUnasked(JobClean, 0)
	}
}

func (c *cleanJob) run(ctx context.Context, j *jobs.Job) error {
	victims, err := c.worthCleaning(ctx)
	if err != nil {
		return err
	}
	tasks := make([]sweep.Task, len(victims))
	for i, each := range victims {
		// The index stands in for the position, to keep the emptiest first.
		tasks[i] = sweep.Task{At: jobs.Cursor{uint64(i), uint64(each.id)}, Bytes: each.live}
	}
	changes := c.Array.Changes()
	return c.sweeper.Run(ctx, j, sweep.Sweep{
		Tasks: tasks, Width: 1,
		Work:     func(ctx context.Context, seg stripe.Segment) error { return c.mover.Relocate(ctx, j, seg) },
		Skipped:  func(stripe.SegmentID, error) {},
		Outdated: func() bool { return c.Array.Changes() != changes },
	})
}
