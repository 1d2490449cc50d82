package rebuild

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/move"
	"github.com/ecfs/ecfs/rebuild/internal/regroup"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/rebuild/internal/words"
	"github.com/ecfs/ecfs/stripe"
)

// The regrouper puts the riskiest disks in the local groups that are cheapest to repair.
type regrouper struct {
	*stores.Stores
	jobs    *jobQueue
	mover   *move.Mover
	sweeper *sweep.Sweeper
}

func newRegrouper(v *Volume) *regrouper {
	return &regrouper{Stores: v.stores, jobs: v.jobs, mover: v.mover, sweeper: v.sweeper}
}

func regroupWorker(v *Volume) worker { return worker{run: v.regrouper.run} }

// regroupable reports whether the profile has local groups, and keeps each
// column on one disk.
func regroupable(p *stores.Profile) bool { return p.Code.Groups() != nil && p.Geometry.Period() == 1 }

// startIfUneven starts a regrouping if the disks differ in risk, and some
// stored data could gain from that.
func (r *regrouper) startIfUneven() {
	disks := r.Disks()
	if !slices.ContainsFunc(disks, func(d array.DiskStatus) bool { return d.Risk != disks[0].Risk }) {
		return
	}
	for id, bytes := range r.Stripes.Redundancy().Stored {
		if bytes > 0 && regroupable(r.Profile(id)) {
			r.jobs.startUnasked(JobRegroup, 0)
			return
		}
	}
}

func (r *regrouper) plan(seg stripe.Segment, disks members.List) (regroup.Way, []int) {
	s := r.Profile(seg.Profile)
	if !regroupable(s) || !seg.Sealed || seg.Live == 0 || !r.Whole(seg) {
		return regroup.Leave, nil
	}
	columns := make([]regroup.Column, len(seg.Slots))
	for i, slot := range seg.Slots {
		d, _ := disks.Get(slot.Chunk.Disk)
		columns[i] = regroup.Column{Data: s.Code.IsData(i), RepairCost: s.Code.DataCells(), Risk: int(d.Risk)}
	}
	for _, group := range s.Code.Groups() {
		for _, column := range group {
			columns[column].RepairCost = len(group) - 1
		}
	}
	return regroup.Plan(columns)
}

func (r *regrouper) run(ctx context.Context, j *jobs.Job) error {
	if err := r.Stripes.SealOpen(); err != nil {
		return err
	}
	disks := r.Disks()
	var tasks []sweep.Task
	if err := r.EachSegment(ctx, func(seg stripe.Segment) {
		if way, _ := r.plan(seg, disks); way != regroup.Leave {
			tasks = append(tasks, sweep.TaskFor(seg, seg.Live))
		}
	}); err != nil {
		return err
	}
	var left atomic.Int64
	err := r.sweeper.Run(ctx, j, sweep.Sweep{
		Tasks: tasks, Width: 2, Outdated: j.Renewed,
		Work: func(ctx context.Context, seg stripe.Segment) error {
			switch way, source := r.plan(seg, disks); way {
			case regroup.ParityAlone:
				hosts := make([]array.DiskID, len(source))
				for column, from := range source {
					hosts[column] = seg.Slots[from].Chunk.Disk
				}
				k := r.Profile(seg.Profile).Code.DataCells()
				return r.mover.ReplaceParity(ctx, j, seg, seg.Profile, source[:k], hosts[k:], true)
			case regroup.Everything:
				return r.mover.Relocate(ctx, j, seg)
			}
			return nil
		},
		Skipped: func(stripe.SegmentID, error) { left.Add(1) },
	})
	if n := left.Load(); n > 0 {
		note(j, "%s could not be regrouped, for damage or lack of room", words.Count(n, "segment"))
	}
	if err != nil {
		return err
	}
	return r.Meta.Commit()
}
