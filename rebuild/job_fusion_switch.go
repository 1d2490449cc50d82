package rebuild

import (
	"context"
	"errors"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/stripe"
)

// run also takes the switches that fall due while it works.
func (w *switcher) run(ctx context.Context, j *jobs.Job) error {
	for wanted := w.takePending(); len(wanted) > 0; wanted = w.takePending() {
		if err := w.switchAll(ctx, j, wanted); err != nil {
			return err
		}
	}
	return nil
}

func (w *switcher) takePending() (wanted map[stripe.SegmentID]bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !time.Now().Before(w.notBefore) {
		wanted, w.pending = w.pending, map[stripe.SegmentID]bool{}
	}
	return wanted
}

func (w *switcher) switchAll(ctx context.Context, j *jobs.Job, wanted map[stripe.SegmentID]bool) error {
	changes := w.Array.Changes()
	var tasks []sweep.Task
	for id, msr := range wanted {
		seg, ok := w.Segment(id)
		if !ok || seg.Live == 0 {
			w.forget(id)
			continue
		}
		t := sweep.TaskFor(seg, seg.Live)
		// Space is given back first, and then goes to those that gain most.
		if _, gain := w.policy.Judge(w.describe(seg).model); msr {
			t.Priority = -int(gain * 1000)
		} else {
			t.Priority = -1 << 30
		}
		tasks = append(tasks, t)
	}
	err := w.sweeper.Run(ctx, j, sweep.Sweep{
		Tasks: tasks, Width: 1,
		Work: func(ctx context.Context, seg stripe.Segment) error {
			return w.switchDespiteAbsences(ctx, j, seg, wanted[seg.ID])
		},
		Skipped: func(id stripe.SegmentID, why error) {
			if seg, ok := w.Segment(id); ok && (!w.Whole(seg) || w.interrupted(why, changes)) {
				w.policy.Defer(uint64(id))
			} else {
				w.backOff()
			}
		},
	})
	if err != nil {
		w.backOff()
		return err
	}
	return w.Meta.Commit()
}

// switchDespiteAbsences starts a switch again if a disk left during it and is back. A
// large segment takes seconds, so that is not rare, and is no reason to back off.
func (w *switcher) switchDespiteAbsences(ctx context.Context, j *jobs.Job, seg stripe.Segment, msr bool) error {
	for {
		changes := w.Array.Changes()
		if err := w.switchForm(ctx, j, seg, msr); !w.interrupted(err, changes) || !w.Whole(seg) {
			return err
		}
	}
}

// interrupted reports whether err came of a disk that has left since the array had so many changes.
func (w *switcher) interrupted(err error, changes uint64) bool {
	return errors.Is(err, array.ErrDiskGone) && w.Array.Changes() != changes
}

// backOff keeps a switch that cannot be made from being tried over and over.
func (w *switcher) backOff() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.notBefore = time.Now().Add(retryAfter)
}

// switchForm gives a segment the parity of the form asked for.
func (w *switcher) switchForm(ctx context.Context, j *jobs.Job, seg stripe.Segment, msr bool) error {
	s := w.Profile(seg.Profile)
	if s.Code.Adapted() == nil || s.MSR == msr {
		return nil
	}
	if !w.Whole(seg) {
		return array.ErrDiskGone
	}
	if may, _ := w.headroom(); msr && w.describe(seg).extra > max(may, 0) {
		return nil
	}
	to, err := w.Stripes.AddProfile(s.Adapted())
	if err != nil {
		return err
	}
	data, hosts := hostsFor(seg, s.Code, s.Code.Adapted())
	if err := w.mover.ReplaceParity(ctx, j, seg, to, data, hosts, msr); err != nil {
		return err
	}
	seg.Profile = to
	w.mu.Lock()
	defer w.mu.Unlock()
	if delete(w.msrSegments, seg.ID); msr {
		w.msrSegments[seg.ID] = w.describe(seg)
	}
	return nil
}

// hostsFor returns the disk for each parity column of a segment's other form.
func hostsFor(seg stripe.Segment, from, to *codes.Code) (data []int, hosts []array.DiskID) {
	diskOf := map[int]array.DiskID{}
	for column, slot := range seg.Slots {
		diskOf[from.Host(column)] = slot.Chunk.Disk
	}
	for column := range to.Columns() {
		if to.IsData(column * to.Rows()) {
			data = append(data, column)
		} else {
			hosts = append(hosts, diskOf[to.Host(column)])
		}
	}
	return data, hosts
}

// giveBackSpace turns one MSR segment back to RS, and reports whether it did.
func (w *switcher) giveBackSpace(ctx context.Context) bool {
	for _, s := range w.leastNeeded() {
		id, gave := stripe.SegmentID(s.model.ID), false
		err := w.WithSegment(ctx, id, func(seg stripe.Segment) error {
			gave = w.Profile(seg.Profile).MSR
			return w.switchForm(ctx, nil, seg, false)
		})
		if err == nil {
			if w.forget(id); gave {
				return true
			}
		}
	}
	return false
}
