package rebuild

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/capacity"
	"github.com/ecfs/ecfs/rebuild/internal/damage"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/move"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/rebuild/internal/words"
	"github.com/ecfs/ecfs/stripe"
)

// RemoveDisk moves everything off a disk, or rebuilds it if it is absent, and
// then takes it out of the array. It fails with ErrNoRoom, having changed
// nothing, if the other disks cannot hold it all. If the job is cancelled, or
// another disk goes out of service meanwhile, the disk stays.
func (v *Volume) RemoveDisk(ctx context.Context, disk string, progress func(Progress)) (Report, error) {
	d, err := v.admin.member(disk)
	if err == nil {
		err = requireRoomWithout(ctx, v.stores, d)
	}
	if err == nil {
		err = v.Array.SetLeaving(d.ID, true)
	}
	if err != nil {
		return Report{}, err
	}
	return v.perform(ctx, JobRemove, uint64(d.ID), progress)
}

func requireRoomWithout(ctx context.Context, st *stores.Stores, d array.DiskStatus) error {
	rest := st.Disks().Usable().Where(func(other array.DiskStatus) bool { return other.ID != d.ID })
	l, metadataChunks, err := capacity.CurrentLoad(ctx, st)
	if err != nil {
		return err
	}
	widest := st.Profile(0).Code
	for s, bytes := range l {
		if bytes > 0 && s.Code.Disks() > widest.Disks() {
			widest = s.Code
		}
	}
	if widest.Disks() > len(rest) {
		return fmt.Errorf("%w to remove %s: %s needs %d disks, and %d would be left in service; add a disk, or convert to a narrower code first",
			ErrNoRoom, members.Name(d), widest.Name(), widest.Disks(), len(rest))
	}
	if short := capacity.Shortfall(st, l, metadataChunks, rest); short > 0 {
		return fmt.Errorf("%w to remove %s: the other disks lack %s; add a disk, or delete files first", ErrNoRoom, members.Name(d), st.ChunksAsText(short))
	}
	return nil
}

// The remover empties a disk that is marked as leaving, and takes it out of the array.
type remover struct {
	*stores.Stores
	jobs      *jobQueue
	damage    *damage.Registry
	mover     *move.Mover
	sweeper   *sweep.Sweeper
	regrouper *regrouper
}

func removeWorker(v *Volume) worker {
	r := &remover{
		Stores: v.stores, jobs: v.jobs, damage: v.damage, mover: v.mover,
		sweeper: v.sweeper, regrouper: v.regrouper,
	}
	return worker{run: r.run, prepare: r.prepare, resume: r.resume, ended: r.ended}
}

func (r *remover) prepare(spec *jobs.Spec) {
	d, _ := r.Disks().Get(array.DiskID(spec.Target))
	spec.Detail = members.Name(d)
}

// resume goes by the labels, since a crash may have come before the job's record was committed.
func (r *remover) resume() {
	for _, d := range r.Disks() {
		if d.Leaving {
			r.jobs.startUnasked(JobRemove, uint64(d.ID))
		}
	}
}

func (r *remover) ended(job jobs.Record, err error) {
	if err != nil {
		_ = r.Array.SetLeaving(array.DiskID(job.Target), false)
	}
}

func (r *remover) run(ctx context.Context, j *jobs.Job) error {
	id := array.DiskID(j.Progress().Target)
	d, member := r.Disks().Get(id)
	// A crash may have come between the end of the removal and that of its record.
	switch {
	case !member:
		return nil
	case !d.Leaving:
		return ErrCancelled
	}
	defer func() {
		// Nothing is repaired on a leaving disk. If it stays after all, and has had errors, it needs a scrub.
		if now, member := r.Disks().Get(id); member && members.ErrorCount(now) != members.ErrorCount(d) {
			r.jobs.startUnasked(JobScrub, 0)
		}
	}()
	watch := newRemovalWatch(r.Stores, id)
	for {
		if err := watch.look(ctx); err != nil {
			return err
		}
		var moved, left int64
		err := watch.during(ctx, func(ctx context.Context) (err error) {
			moved, left, err = r.emptyDisk(ctx, j, id, watch.outdated)
			return err
		})
		switch {
		case err != nil:
			return err
		case moved > 0 || watch.outdated():
			continue
		case left > 0:
			return fmt.Errorf("%w to remove %s, which stays: %s could not be moved; add a disk, or delete files", ErrNoRoom, members.Name(d), words.Count(left, "segment"))
		}
		break
	}
	if r.Meta.Holds(id) {
		if err := r.Meta.Checkpoint(); err != nil {
			return err
		}
	}
	holding, err := holders(ctx, r.Stores)
	if err == nil {
		err = r.Meta.Commit()
	}
	if err == nil {
		err = watch.look(ctx)
	}
	switch {
	case err != nil:
		return err
	case holding[id] || r.Meta.Holds(id):
		return fmt.Errorf("%s stays, as some of what it holds could not be moved; see ecfs status, and try again", members.Name(d))
	case !r.Disks().Has(id):
		return nil
	}
	if err := r.Array.Remove(id); err != nil {
		return err
	}
	r.regrouper.startIfUneven()
	return r.damage.DataLost(ctx)
}

// emptyDisk makes one pass over the segments that have a chunk on the disk.
func (r *remover) emptyDisk(ctx context.Context, j *jobs.Job, id array.DiskID, outdated func() bool) (moved, left int64, err error) {
	if err := r.Stripes.SealOpen(); err != nil {
		return 0, 0, err
	}
	var tasks []sweep.Task
	if err := r.EachSegment(ctx, func(seg stripe.Segment) {
		if slots := stores.SlotsOn(seg, id); len(slots) > 0 && seg.Sealed && seg.Live > 0 {
			tasks = append(tasks, sweep.TaskFor(seg, int64(len(slots))*r.ChunkBytes(seg)))
		}
	}); err != nil {
		return 0, 0, err
	}
	awaited := r.Disks().Absent().Where(func(d array.DiskStatus) bool { return d.ID != id })
	var done, lacking atomic.Int64
	err = r.sweeper.Run(ctx, j, sweep.Sweep{
		Tasks: tasks, Outdated: outdated,
		Work: func(ctx context.Context, seg stripe.Segment) error {
			err := r.mover.Evacuate(ctx, j, seg, func(disk array.DiskID) bool { return disk == id }, awaited)
			if err == nil {
				done.Add(1)
			}
			return err
		},
		Skipped: func(_ stripe.SegmentID, why error) {
			if sweep.LacksRoom(why) {
				lacking.Add(1)
			}
		},
	})
	return done.Load(), lacking.Load(), err
}
