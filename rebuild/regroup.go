package rebuild

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/regroup"
	"github.com/ecfs/ecfs/stripe"
)

// regroupable reports whether the profile has local groups, and keeps each
// column on one disk.
func (s *shape) regroupable() bool { return s.code.Groups() != nil && s.geometry.Period() == 1 }

// regroupIfUneven starts a regrouping if the disks differ in risk, and some
// stored data could gain from that.
func (v *Volume) regroupIfUneven() {
	disks := v.roster()
	if !slices.ContainsFunc(disks, func(d array.DiskStatus) bool { return d.Risk != disks[0].Risk }) {
		return
	}
	for id, bytes := range v.Stripes.Redundancy().Stored {
		if bytes > 0 && v.shape(id).regroupable() {
			_, _ = v.startJob(jobs.Record{Kind: string(JobRegroup)})
			return
		}
	}
}

func (v *Volume) planRegroup(seg stripe.Segment, disks roster) (regroup.Way, []int) {
	s := v.shape(seg.Profile)
	if !s.regroupable() || !seg.Sealed || seg.Live == 0 || !v.whole(seg) {
		return regroup.Leave, nil
	}
	columns := make([]regroup.Column, len(seg.Slots))
	for i, slot := range seg.Slots {
		d, _ := disks.get(slot.Chunk.Disk)
		columns[i] = regroup.Column{Data: s.code.IsData(i), RepairCost: s.code.DataCells(), Risk: int(d.Risk)}
	}
	for _, group := range s.code.Groups() {
		for _, column := range group {
			columns[column].RepairCost = len(group) - 1
		}
	}
	return regroup.Plan(columns)
}

func (v *Volume) runRegroup(ctx context.Context, j *jobs.Job) error {
	if err := v.Stripes.SealOpen(); err != nil {
		return err
	}
	disks := v.roster()
	var tasks []task
	if err := v.eachSegment(ctx, func(seg stripe.Segment) {
		if way, _ := v.planRegroup(seg, disks); way != regroup.Leave {
			tasks = append(tasks, taskFor(seg, seg.Live))
		}
	}); err != nil {
		return err
	}
	var left atomic.Int64
	err := v.sweep(ctx, j, sweep{
		tasks: tasks, width: 2, stale: j.Renewed,
		work: func(ctx context.Context, seg stripe.Segment) error {
			switch way, source := v.planRegroup(seg, disks); way {
			case regroup.ParityAlone:
				hosts := make([]array.DiskID, len(source))
				for column, from := range source {
					hosts[column] = seg.Slots[from].Chunk.Disk
				}
				k := v.shape(seg.Profile).code.DataCells()
				return v.replaceParity(ctx, j, seg, seg.Profile, source[:k], hosts[k:], true)
			case regroup.Everything:
				return v.relocate(ctx, j, seg)
			}
			return nil
		},
		skipped: func(stripe.SegmentID, error) { left.Add(1) },
	})
	if n := left.Load(); n > 0 {
		note(j, "%s could not be regrouped, for damage or lack of room", count(n, "segment"))
	}
	if err != nil {
		return err
	}
	return v.Meta.Commit()
}

// replaceParity keeps a segment's data chunks, and writes new parity columns to
// the given disks.
func (v *Volume) replaceParity(ctx context.Context, j *jobs.Job, seg stripe.Segment, to stripe.ProfileID, data []int, hosts []array.DiskID, spareReserve bool) error {
	var parity []array.Chunk
	for _, host := range hosts {
		want := array.Want{Count: 1, Only: []array.DiskID{host}}
		if spareReserve {
			want = v.keepReserve(want, v.shape(to).code.Disks())
		}
		chunks, err := v.Array.Allocate(want)
		if err != nil {
			v.Array.Release(parity...)
			return err
		}
		parity = append(parity, chunks...)
	}
	v.moves.Add(1)
	v.shifts.Add(1)
	report, err := v.Stripes.Reparity(ctx, seg.ID, to, data, parity)
	v.account(j, report)
	return err
}
