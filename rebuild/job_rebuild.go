package rebuild

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/damage"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/move"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/rebuild/internal/verify"
	"github.com/ecfs/ecfs/rebuild/internal/words"
	"github.com/ecfs/ecfs/stripe"
)

// RebuildOptions adjust Rebuild.
type RebuildOptions struct {
	Onto  []array.Device // new disks, filled before free space; the call takes them over
	Force bool           // take them although they hold other data
}

// Rebuild restores full redundancy: it resyncs disks that missed writes, and
// rebuilds missing and failed ones, which then leave the array. Disks that are
// offline on purpose are left alone, unless new disks are given to replace them.
//
// Like every method that takes a func(Progress), it starts a job or joins the
// one that runs, and waits. If ctx ends first, the job goes on.
func (v *Volume) Rebuild(ctx context.Context, o RebuildOptions, progress func(Progress)) (Report, error) {
	replaced, err := replacedBy(v.Array, o.Onto)
	if err != nil {
		for _, unused := range o.Onto {
			_ = unused.Close()
		}
		return Report{}, err
	}
	if len(o.Onto) > 0 && v.stores.Writable() == nil && !v.Meta.Whole() {
		// The old disks are idle while the new ones are examined. Copies made on them now also
		// keep the journal off a new disk, whose writes set the pace. The job meets any error again.
		v.stores.Life.Go(func() { _ = v.Meta.AwaitCopies() })
	}
	var onto []array.DiskID
	for i, dev := range o.Onto {
		added, err := v.admin.add(dev, o.Force)
		if err != nil {
			for _, unused := range o.Onto[i+1:] {
				_ = unused.Close()
			}
			for _, id := range onto {
				err = fmt.Errorf("%w (disk %d was added before it, and stays)", err, id)
			}
			return Report{}, err
		}
		onto = append(onto, added)
	}
	if len(onto) > 0 {
		v.mover.Prefer(onto)
	} else if v.stores.Writable() == nil {
		// A lost disk may be back, and to resync it is far cheaper than to rebuild it.
		v.finder.rescan(ctx)
	}
	defer v.keeper.startDueJobs()
	v.rebuilder.ask(replaced)
	return v.perform(ctx, JobRebuild, 0, progress)
}

// DiskSize returns the size of the largest disk, which suits a new directory or image.
func (v *Volume) DiskSize() (size int64) {
	for _, d := range v.stores.Disks() {
		size = max(size, d.Size)
	}
	return size
}

// The rebuilder restores redundancy, when the owner asks or a grace period ends.
type rebuilder struct {
	*stores.Stores
	grace     *gracePeriod
	jobs      *jobQueue
	damage    *damage.Registry
	mover     *move.Mover
	sweeper   *sweep.Sweeper
	verifier  *verify.Verifier
	regrouper *regrouper

	asked    atomic.Bool                  // the owner has asked for a rebuild since Open
	replaced atomic.Pointer[members.List] // offline disks that the next pass is to give up

	mu      sync.Mutex
	tried   rebuildNeed // what the last automatic rebuild answered
	retryAt time.Time   // zero if it is not to be repeated
}

func newRebuilder(v *Volume) *rebuilder {
	return &rebuilder{
		Stores: v.stores, grace: v.grace, jobs: v.jobs, damage: v.damage,
		mover: v.mover, sweeper: v.sweeper, verifier: v.verifier, regrouper: v.regrouper,
	}
}

func rebuildWorker(v *Volume) worker {
	b := v.rebuilder
	return worker{run: b.run, prepare: b.prepare, startIfDue: b.startIfDue, ended: b.ended}
}

// A rebuildPass is one look at the array, and the repairs that follow from it.
type rebuildPass struct {
	changes    uint64
	disks      members.List
	givenUp    members.List // rebuilt around: the owner asked, or their grace period has passed
	awaited    members.List // absent, and the owner has not asked: what only they can decode is kept
	tasks      []sweep.Task
	unsealed   bool         // an open segment needs repair, and must be sealed first
	done, left atomic.Int64 // segments repaired, and left for lack of room
	narrow     atomic.Bool  // some were left because too few disks are in service
}

// goes reports whether a disk's chunks are to be rebuilt elsewhere.
func (p *rebuildPass) goes(disk array.DiskID) bool { return p.givenUp.Has(disk) || !p.disks.Has(disk) }

func (b *rebuilder) plan(ctx context.Context, job jobs.Record) (*rebuildPass, error) {
	p := &rebuildPass{changes: b.Array.Changes(), disks: b.Disks()}
	overdue, requested := b.grace.overdue(p.disks), b.requestedDisks(p.disks, job)
	p.givenUp = p.disks.Where(func(d array.DiskStatus) bool { return overdue.Has(d.ID) || requested.Has(d.ID) })
	p.awaited = p.disks.Absent().Where(func(d array.DiskStatus) bool { return !requested.Has(d.ID) })
	return p, b.EachSegment(ctx, func(seg stripe.Segment) {
		var slots int64
		for _, slot := range seg.Slots {
			if p.goes(slot.Chunk.Disk) || slot.Missing && b.Array.Online(slot.Chunk.Disk) {
				slots++
			}
		}
		switch {
		case slots == 0:
		case !seg.Sealed:
			p.unsealed = true
		case seg.Live == 0:
		default:
			t := sweep.TaskFor(seg, slots*b.ChunkBytes(seg))
			// The fewer losses a segment can still take, the sooner it is repaired.
			// One that cannot be decoded is left for an absent disk to return.
			if t.Priority = b.Stripes.Spare(seg); t.Priority >= 0 {
				p.tasks = append(p.tasks, t)
			}
		}
	})
}

func (b *rebuilder) run(ctx context.Context, j *jobs.Job) error {
	for retaken := (verify.Retakes{}); ; {
		if b.asked.Load() {
			var replaced *members.List
			job := j.Progress().Record
			if job.Asked {
				replaced = b.replaced.Swap(nil)
			}
			j.Reach(lossCursor(askedLosses(b.Disks(), job, replaced)))
		}
		j.TakeRenewal()
		p, err := b.plan(ctx, j.Progress().Record)
		if err == nil && p.unsealed {
			if err = b.Stripes.SealOpen(); err == nil {
				p, err = b.plan(ctx, j.Progress().Record)
			}
		}
		// Without metadata nothing can be read, so it comes first.
		if err == nil {
			err = b.restoreMetadata()
		}
		if err != nil {
			return err
		}
		outdated := func() bool {
			return b.Array.Changes() != p.changes || j.Renewed() || j.Progress().Asked && b.replaced.Load() != nil
		}
		err = b.sweeper.Run(ctx, j, sweep.Sweep{
			Tasks: p.tasks, Outdated: outdated,
			Work: func(ctx context.Context, seg stripe.Segment) error {
				err := b.mover.Evacuate(ctx, j, seg, p.goes, p.awaited)
				if err == nil {
					p.done.Add(1)
				}
				return err
			},
			Skipped: func(_ stripe.SegmentID, why error) {
				if sweep.LacksRoom(why) {
					p.left.Add(1)
					p.narrow.CompareAndSwap(false, errors.Is(why, move.ErrTooNarrow))
				}
			},
		})
		if err == nil {
			err = b.Meta.Commit()
		}
		if err != nil {
			return err
		}
		if j.Progress().Asked {
			// The next pass would give up a disk that is only retrying a bad sector.
			retaken.Await(ctx, b.Array, p.disks.Usable().IDs())
		}
		// Passes repeat until one finds nothing to do, or lacks room. With too few
		// disks, users' writes keep making degraded segments, so none would be the last.
		if !outdated() && (p.done.Load() == 0 || p.left.Load() > 0) {
			return b.finish(ctx, j, p)
		}
	}
}

// restoreMetadata makes no second checkpoint if one that is under way suffices.
func (b *rebuilder) restoreMetadata() error {
	if b.Meta.Whole() {
		return nil
	}
	if err := b.Meta.AwaitCopies(); !sweep.LacksRoom(err) {
		return err
	}
	return b.Meta.Checkpoint()
}

func (b *rebuilder) finish(ctx context.Context, j *jobs.Job, p *rebuildPass) error {
	b.mover.Prefer(nil)
	staying, err := retire(ctx, b.Stores, j, p.givenUp)
	if err != nil {
		return err
	}
	if j.Outcome().Totals().Segments > 0 {
		b.regrouper.startIfUneven()
	}
	for _, d := range b.Disks().Absent() {
		if d.State == array.Offline {
			note(j, "%s is offline on purpose, and was not rebuilt around: bring it online, or remove it by its ID", members.Name(d))
		}
	}
	if err := b.verifier.RecheckDamage(ctx, j); err != nil {
		return err
	}
	var lack error
	switch short := b.Widest() - len(b.Disks().Usable()); {
	case short > 0 && (len(staying) > 0 || p.narrow.Load()):
		lack = fmt.Errorf("%w: the widest code in use needs %d disks, and %d are in service; add %s with ecfs rebuild --onto",
			ErrNoRoom, b.Widest(), b.Widest()-short, words.Count(short, "disk"))
	case p.left.Load() > 0:
		lack = fmt.Errorf("%w: %s could not be rebuilt; add a disk of at least %s with ecfs rebuild --onto, or delete files",
			ErrNoRoom, words.Count(p.left.Load(), "segment"), humanize.IBytes(uint64(p.left.Load()*b.Array.ChunkSize())))
	}
	return errors.Join(lack, b.damage.DataLost(ctx))
}
