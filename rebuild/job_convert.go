package rebuild

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/capacity"
	"github.com/ecfs/ecfs/rebuild/internal/damage"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/move"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/rebuild/internal/tree"
	"github.com/ecfs/ecfs/rebuild/internal/words"
	"github.com/ecfs/ecfs/stripe"
)

// PlanConvert tells what Convert would do, and changes nothing.
func (v *Volume) PlanConvert(ctx context.Context, ino uint64) (ConvertPlan, error) {
	return newConverter(v).estimate(ctx, ino)
}

// Convert rewrites the file, or all files beneath the directory, to the profile
// that each has now, and then evens out the disks. The files stay in use. It
// fails with ErrNoRoom, having changed nothing, if the result would not fit.
func (v *Volume) Convert(ctx context.Context, ino uint64, progress func(Progress)) (Report, error) {
	if _, err := topInode(v.stores, ino); err != nil {
		return Report{}, err
	}
	return v.perform(ctx, JobConvert, ino, progress)
}

// The converter rewrites files to the profiles that they have been given.
type converter struct {
	*stores.Stores
	damage   *damage.Registry
	mover    *move.Mover
	sweeper  *sweep.Sweeper
	balancer *balancer
}

func newConverter(v *Volume) *converter {
	return &converter{Stores: v.stores, damage: v.damage, mover: v.mover, sweeper: v.sweeper, balancer: newBalancer(v)}
}

func convertWorker(v *Volume) worker {
	cv := newConverter(v)
	return worker{run: cv.run, prepare: func(spec *jobs.Spec) { spec.Detail = nameTop(cv.Meta, spec.Target) }}
}

// topInode loads the file or directory that is to be converted.
func topInode(st *stores.Stores, ino uint64) (inode metadata.Inode, err error) {
	err = st.Meta.Read(func(tx *metadata.Tx) (err error) {
		inode, err = tx.Inode(ino)
		return err
	})
	if err != nil {
		err = fmt.Errorf("inode %d cannot be converted: %w", ino, err)
	}
	return inode, err
}

// nameTop gives a directory's path. A file's would take a search of the tree.
func nameTop(meta *metadata.Store, ino uint64) string {
	if ino == metadata.RootIno {
		return "/"
	}
	if path := tree.DirectoryPath(meta, ino); path != "" {
		return path
	}
	return fmt.Sprintf("inode %d", ino)
}

func (cv *converter) run(ctx context.Context, j *jobs.Job) error {
	// The cleaner may relocate a segment's bytes before the pass reaches it, and a
	// full disk may hold a pass up, so passes repeat while they get somewhere.
	for remaining := int64(math.MaxInt64); ; {
		if err := cv.Stripes.SealOpen(); err != nil {
			return err
		}
		c, err := cv.plan(ctx, j.Progress().Target)
		switch {
		case errors.Is(err, metadata.ErrNoRecord):
			note(j, "what was to be converted has been deleted")
			return nil
		case err != nil:
			return err
		case c.refusal != nil:
			return c.refusal
		case c.ReadBytes == 0 || c.ReadBytes >= remaining:
			return cv.finish(ctx, j, c)
		}
		if err := cv.pass(ctx, j, c); err != nil {
			return err
		}
		if !c.balanced {
			remaining = c.ReadBytes
		}
	}
}

func (cv *converter) pass(ctx context.Context, j *jobs.Job, c *conversion) error {
	width := 1
	if capacity.RoomForSegments(cv.Stores, 0, 8) {
		width = 2
	}
	var outOfRoom atomic.Bool
	err := cv.sweeper.Run(ctx, j, sweep.Sweep{
		Tasks: c.tasks, Width: width, Outdated: outOfRoom.Load,
		Work: func(ctx context.Context, seg stripe.Segment) error {
			stored := cv.Profile(seg.Profile)
			_, err := cv.mover.RelocateTo(ctx, j, seg, func(tx *metadata.Tx, ino uint64) (stripe.ProfileID, bool) {
				inode, err := tx.Inode(ino)
				target := stripe.ProfileID(inode.Profile)
				return target, err == nil && (c.files == nil || c.files[ino]) && cv.Profile(target).Family != stored.Family
			})
			return err
		},
		Skipped: func(_ stripe.SegmentID, why error) { outOfRoom.CompareAndSwap(false, sweep.LacksRoom(why)) },
	})
	if err != nil || !outOfRoom.Load() {
		return err
	}
	// The free space lies on too few disks, as when a full array has just grown.
	before := j.Outcome().Totals().Segments
	if err := cv.balancer.run(ctx, j); err != nil {
		return err
	}
	if j.Outcome().Totals().Segments == before {
		return fmt.Errorf("%w to finish converting; what was converted stays so. Add a disk or delete files, and convert again", ErrNoRoom)
	}
	c.balanced = true
	return nil
}

func (cv *converter) finish(ctx context.Context, j *jobs.Job, c *conversion) error {
	if err := cv.balancer.run(ctx, j); err != nil {
		return err
	}
	// Metadata may have been short of disks, or of domains, when it was written.
	if !cv.Meta.Whole() || cv.Disks().HasDomains() {
		if err := cv.Meta.Checkpoint(); err != nil {
			return err
		}
	}
	if c.ReadBytes == 0 {
		return nil
	}
	note(j, "%s could not be converted: they are damaged, or shared with files of another profile", words.Count(c.ReadBytes, "byte"))
	return cv.damage.DataLost(ctx)
}
