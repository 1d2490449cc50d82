package rebuild

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/dustin/go-humanize"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/stripe"
)

// RemoveDisk moves everything off a disk, or rebuilds it if it is absent, and
// then takes it out of the array. It fails with ErrNoRoom, having changed
// nothing, if the other disks cannot hold it all. If the job is cancelled, or
// another disk goes out of service meanwhile, the disk stays.
func (v *Volume) RemoveDisk(ctx context.Context, disk string, progress func(Progress)) (Report, error) {
	d, err := v.member(disk)
	if err == nil {
		err = v.requireRoomWithout(ctx, d)
	}
	if err == nil {
		err = v.Array.SetLeaving(d.ID, true)
	}
	if err != nil {
		return Report{}, err
	}
	return v.perform(ctx, JobRemove, uint64(d.ID), progress)
}

func (v *Volume) requireRoomWithout(ctx context.Context, d array.DiskStatus) error {
	rest := v.roster().usable().where(func(other array.DiskStatus) bool { return other.ID != d.ID })
	l, metadataChunks, err := v.currentLoad(ctx)
	if err != nil {
		return err
	}
	widest := v.shape(0).code
	for s, bytes := range l {
		if bytes > 0 && s.code.Disks() > widest.Disks() {
			widest = s.code
		}
	}
	if widest.Disks() > len(rest) {
		return fmt.Errorf("%w to remove %s: %s needs %d disks, and %d would be left in service; add a disk, or convert to a narrower code first",
			ErrNoRoom, nameDisk(d), widest.Name(), widest.Disks(), len(rest))
	}
	if short := v.shortfall(l, metadataChunks, rest); short > 0 {
		return fmt.Errorf("%w to remove %s: the other disks lack %s; add a disk, or delete files first", ErrNoRoom, nameDisk(d), v.chunksAsText(short))
	}
	return nil
}

func (v *Volume) chunksAsText(chunks int64) string {
	return humanize.IBytes(uint64(chunks * v.Array.ChunkSize()))
}

func (v *Volume) runRemove(ctx context.Context, j *jobs.Job) error {
	id := array.DiskID(j.Progress().Target)
	d, member := v.roster().get(id)
	// A crash may have come between the end of the removal and that of its record.
	switch {
	case !member:
		return nil
	case !d.Leaving:
		return ErrCancelled
	}
	defer func() {
		// The disk stays after all, with whatever damage was not repaired meanwhile.
		if now, member := v.roster().get(id); member && errorCount(now) != errorCount(d) {
			_, _ = v.startJob(jobs.Record{Kind: string(JobScrub)})
		}
	}()
	watch := newRemovalWatch(v, id)
	for {
		if err := watch.look(ctx); err != nil {
			return err
		}
		moved, left, err := v.emptyDisk(ctx, j, id, watch.stale)
		switch {
		case err != nil:
			return err
		case moved > 0 || watch.stale():
			continue
		case left > 0:
			return fmt.Errorf("%w to remove %s, which stays: %s could not be moved; add a disk, or delete files", ErrNoRoom, nameDisk(d), count(left, "segment"))
		}
		break
	}
	if v.Meta.Holds(id) {
		if err := v.Meta.Checkpoint(); err != nil {
			return err
		}
	}
	holding, err := v.holders(ctx)
	if err == nil {
		err = v.Meta.Commit()
	}
	if err == nil {
		err = watch.look(ctx)
	}
	switch {
	case err != nil:
		return err
	case holding[id] || v.Meta.Holds(id):
		return fmt.Errorf("%s stays, as some of what it holds could not be moved; see ecfs status, and try again", nameDisk(d))
	case !v.roster().has(id):
		return nil
	}
	if err := v.Array.Remove(id); err != nil {
		return err
	}
	v.regroupIfUneven()
	return v.dataLost(ctx)
}

// emptyDisk makes one pass over the segments that have a chunk on the disk.
func (v *Volume) emptyDisk(ctx context.Context, j *jobs.Job, id array.DiskID, stale func() bool) (moved, left int64, err error) {
	if err := v.Stripes.SealOpen(); err != nil {
		return 0, 0, err
	}
	var tasks []task
	if err := v.eachSegment(ctx, func(seg stripe.Segment) {
		if slots := slotsOn(seg, id); len(slots) > 0 && seg.Sealed && seg.Live > 0 {
			tasks = append(tasks, taskFor(seg, int64(len(slots))*v.chunkBytes(seg)))
		}
	}); err != nil {
		return 0, 0, err
	}
	awaited := v.roster().absent().where(func(d array.DiskStatus) bool { return d.ID != id })
	var done, lacking atomic.Int64
	err = v.sweep(ctx, j, sweep{
		tasks: tasks, stale: stale,
		work: func(ctx context.Context, seg stripe.Segment) error {
			err := v.evacuate(ctx, j, seg, func(disk array.DiskID) bool { return disk == id }, awaited)
			if err == nil {
				done.Add(1)
			}
			return err
		},
		skipped: func(_ stripe.SegmentID, why error) {
			if lacksRoom(why) {
				lacking.Add(1)
			}
		},
	})
	return done.Load(), lacking.Load(), err
}
