package rebuild

import (
	"context"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/stripe"
)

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

// switchForm gives a segment the parity of the form asked for.
func (v *Volume) switchForm(ctx context.Context, j *jobs.Job, seg stripe.Segment, msr bool) error {
	s := v.shape(seg.Profile)
	if s.code.Adapted() == nil || s.msr == msr {
		return nil
	}
	if !v.whole(seg) {
		return array.ErrDiskGone
	}
	if may, _ := v.headroom(); msr && v.asSwitched(seg).extra > max(may, 0) {
		return nil
	}
	to, err := v.Stripes.AddProfile(s.profile.Adapted())
	if err != nil {
		return err
	}
	data, hosts := hostsFor(seg, s.code, s.code.Adapted())
	if err := v.replaceParity(ctx, j, seg, to, data, hosts, msr); err != nil {
		return err
	}
	seg.Profile = to
	v.switches.mu.Lock()
	defer v.switches.mu.Unlock()
	if delete(v.switches.msr, seg.ID); msr {
		v.switches.msr[seg.ID] = v.asSwitched(seg)
	}
	return nil
}

func (v *Volume) runSwitches(ctx context.Context, j *jobs.Job) error {
	w := &v.switches
	w.mu.Lock()
	wanted := w.pending
	w.pending = map[stripe.SegmentID]bool{}
	w.mu.Unlock()
	var tasks []task
	for id, msr := range wanted {
		seg, ok := v.segment(id)
		if !ok || seg.Live == 0 {
			v.forgetSwitched(id)
			continue
		}
		t := taskFor(seg, seg.Live)
		// Space is given back first, and then goes to those that gain most.
		if _, gain := v.fusion.Judge(v.asSwitched(seg).model); msr {
			t.spare = -int(gain * 1000)
		} else {
			t.spare = -1 << 30
		}
		tasks = append(tasks, t)
	}
	err := v.sweep(ctx, j, sweep{
		tasks: tasks, width: 1,
		work: func(ctx context.Context, seg stripe.Segment) error { return v.switchForm(ctx, j, seg, wanted[seg.ID]) },
		skipped: func(id stripe.SegmentID, why error) {
			if seg, ok := v.segment(id); ok && !v.whole(seg) {
				v.fusion.Defer(uint64(id))
			} else {
				w.rest()
			}
		},
	})
	if err != nil {
		w.rest()
		return err
	}
	return v.Meta.Commit()
}

// rest keeps a switch that cannot be made from being tried over and over.
func (w *switches) rest() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.resting = time.Now().Add(retryAfter)
}

// giveWay turns one MSR segment back to RS, and reports whether it did.
func (v *Volume) giveWay(ctx context.Context) bool {
	for _, s := range v.leastNeeded() {
		id, gave := stripe.SegmentID(s.model.ID), false
		err := v.withSegment(ctx, id, func(seg stripe.Segment) error {
			gave = v.shape(seg.Profile).msr
			return v.switchForm(ctx, nil, seg, false)
		})
		if err == nil {
			if v.forgetSwitched(id); gave {
				return true
			}
		}
	}
	return false
}
