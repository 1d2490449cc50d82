package rebuild

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/dustin/go-humanize"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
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
	var spares []array.DiskID
	for i, dev := range o.Onto {
		added, err := v.addDisk(dev, o.Force)
		if err != nil {
			for _, unused := range o.Onto[i+1:] {
				_ = unused.Close()
			}
			for _, id := range spares {
				err = fmt.Errorf("%w (disk %d was added before it, and stays)", err, id)
			}
			return Report{}, err
		}
		spares = append(spares, added)
	}
	if len(spares) > 0 {
		v.spares.Store(&spares)
	} else if v.writable() == nil {
		// A resync is far cheaper than a rebuild.
		v.rescan(ctx)
	}
	defer v.tend()
	v.rebuildAsked.Store(true)
	if len(replaced) > 0 {
		v.replaced.Store(&replaced)
	}
	return v.perform(ctx, JobRebuild, 0, progress)
}

// DiskSize returns the size of the largest disk, which suits a new directory or image.
func (v *Volume) DiskSize() (size int64) {
	for _, d := range v.roster() {
		size = max(size, d.Size)
	}
	return size
}

// A rebuildPass is one look at the array, and the repairs that follow from it.
type rebuildPass struct {
	changes    uint64
	disks      roster
	givenUp    roster // rebuilt around
	awaited    roster // absent, and not given up by the owner
	tasks      []task
	unsealed   bool
	done, left atomic.Int64 // segments
	narrow     atomic.Bool
}

func (p *rebuildPass) goes(disk array.DiskID) bool { return p.givenUp.has(disk) || !p.disks.has(disk) }

func (v *Volume) planRebuild(ctx context.Context, job jobs.Record) (*rebuildPass, error) {
	p := &rebuildPass{changes: v.Array.Changes(), disks: v.roster()}
	overdue, forsaken := v.overdue(p.disks), v.forsaken(p.disks, job)
	p.givenUp = p.disks.where(func(d array.DiskStatus) bool { return overdue.has(d.ID) || forsaken.has(d.ID) })
	p.awaited = p.disks.absent().where(func(d array.DiskStatus) bool { return !forsaken.has(d.ID) })
	return p, v.eachSegment(ctx, func(seg stripe.Segment) {
		var slots int64
		for _, slot := range seg.Slots {
			if p.goes(slot.Chunk.Disk) || slot.Missing && v.Array.Online(slot.Chunk.Disk) {
				slots++
			}
		}
		switch {
		case slots == 0:
		case !seg.Sealed:
			p.unsealed = true
		case seg.Live == 0:
		default:
			t := taskFor(seg, slots*v.chunkBytes(seg))
			if t.spare = v.Stripes.Spare(seg); t.spare >= 0 {
				p.tasks = append(p.tasks, t)
			}
		}
	})
}

func (v *Volume) runRebuild(ctx context.Context, j *jobs.Job) error {
	for retaken := (retakes{}); ; {
		if v.rebuildAsked.Load() {
			var replaced *roster
			job := j.Progress().Record
			if job.Asked {
				replaced = v.replaced.Swap(nil)
			}
			j.Reach(lossCursor(askedLosses(v, job, replaced)))
		}
		j.TakeRenewal()
		p, err := v.planRebuild(ctx, j.Progress().Record)
		if err == nil && p.unsealed {
			if err = v.Stripes.SealOpen(); err == nil {
				p, err = v.planRebuild(ctx, j.Progress().Record)
			}
		}
		// Without metadata nothing can be read, so it comes first.
		if err == nil && !v.Meta.Whole() {
			err = v.Meta.Checkpoint()
		}
		if err != nil {
			return err
		}
		stale := func() bool {
			return v.Array.Changes() != p.changes || j.Renewed() || j.Progress().Asked && v.replaced.Load() != nil
		}
		err = v.sweep(ctx, j, sweep{
			tasks: p.tasks, stale: stale,
			work: func(ctx context.Context, seg stripe.Segment) error {
				err := v.evacuate(ctx, j, seg, p.goes, p.awaited)
				if err == nil {
					p.done.Add(1)
				}
				return err
			},
			skipped: func(_ stripe.SegmentID, why error) {
				if lacksRoom(why) {
					p.left.Add(1)
					p.narrow.CompareAndSwap(false, errors.Is(why, errTooNarrow))
				}
			},
		})
		if err == nil {
			err = v.Meta.Commit()
		}
		if err != nil {
			return err
		}
		if j.Progress().Asked {
			// The next pass would give up a disk that is only retrying a bad sector.
			retaken.await(ctx, v.Array, p.disks.usable().ids())
		}
		// Users who write without pause keep making degraded segments while
		// too few disks are there; another pass would never be the last.
		if !stale() && (p.done.Load() == 0 || p.left.Load() > 0) {
			return v.finishRebuild(ctx, j, p)
		}
	}
}

func (v *Volume) finishRebuild(ctx context.Context, j *jobs.Job, p *rebuildPass) error {
	v.spares.Store(nil)
	staying, err := v.retire(ctx, j, p.givenUp)
	if err != nil {
		return err
	}
	if j.Outcome().Totals().Segments > 0 {
		v.regroupIfUneven()
	}
	for _, d := range v.roster().absent() {
		if d.State == array.Offline {
			note(j, "%s is offline on purpose, and was not rebuilt around: bring it online, or remove it by its ID", nameDisk(d))
		}
	}
	if err := v.recheckDamage(ctx, j); err != nil {
		return err
	}
	var lack error
	switch short := v.widest() - len(v.roster().usable()); {
	case short > 0 && (len(staying) > 0 || p.narrow.Load()):
		lack = fmt.Errorf("%w: the widest code in use needs %d disks, and %d are in service; add %s with ecfs rebuild --onto",
			ErrNoRoom, v.widest(), v.widest()-short, count(short, "disk"))
	case p.left.Load() > 0:
		lack = fmt.Errorf("%w: %s could not be rebuilt; add a disk of at least %s with ecfs rebuild --onto, or delete files",
			ErrNoRoom, count(p.left.Load(), "segment"), humanize.IBytes(uint64(p.left.Load()*v.Array.ChunkSize())))
	}
	return errors.Join(lack, v.dataLost(ctx))
}

// widest returns the most disks that any profile in use needs.
func (v *Volume) widest() int {
	widest := v.shape(0).code.Disks()
	for id, bytes := range v.Stripes.Redundancy().Stored {
		if bytes > 0 {
			widest = max(widest, v.shape(id).code.Disks())
		}
	}
	return widest
}

// retire removes the lost disks that hold nothing any more, as far as the codes
// in use can spare them. It returns those that stay.
func (v *Volume) retire(ctx context.Context, j *jobs.Job, lost roster) (staying roster, err error) {
	if len(lost) == 0 {
		return nil, nil
	}
	if slices.ContainsFunc(lost, func(d array.DiskStatus) bool { return v.Meta.Holds(d.ID) }) {
		if err := v.Meta.Checkpoint(); err != nil {
			return nil, err
		}
	}
	holding, err := v.holders(ctx)
	if err == nil {
		// What was moved must be durable before its old place is forgotten.
		err = v.Meta.Commit()
	}
	if err != nil {
		return nil, err
	}
	for _, d := range lost {
		switch {
		case v.Array.Online(d.ID) || !v.roster().has(d.ID):
		case holding[d.ID] || v.Meta.Holds(d.ID) || len(v.roster()) <= v.widest():
			staying = append(staying, d)
		default:
			if err := v.Array.Remove(d.ID); err != nil {
				return nil, err
			}
			if j != nil {
				note(j, "%s holds nothing now, and has left the array", nameDisk(d))
			}
		}
	}
	return staying, nil
}

// holders returns the disks that have a chunk of a segment in use.
func (v *Volume) holders(ctx context.Context) (map[array.DiskID]bool, error) {
	holding := map[array.DiskID]bool{}
	// A segment whose record is not understood may lie on any disk.
	if v.Stripes.Redundancy().Invalid > 0 {
		for _, d := range v.roster() {
			holding[d.ID] = true
		}
	}
	return holding, v.eachSegment(ctx, func(seg stripe.Segment) {
		for _, slot := range seg.Slots {
			holding[slot.Chunk.Disk] = holding[slot.Chunk.Disk] || seg.Live > 0 || !seg.Sealed
		}
	})
}
