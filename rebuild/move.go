package rebuild

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/stripe"
)

// errTooNarrow is the lack of room that no cleaning mends.
var errTooNarrow = fmt.Errorf("%w: every disk already holds a part of the segment", ErrNoRoom)

// A move gathers the chunks to which some of a segment's slots will be written.
type move struct {
	*Volume
	seg     stripe.Segment
	hosts   []array.DiskID // once the move is done
	vacated []array.DiskID
	targets map[int]array.Chunk
	// hopeful is set if an absent disk may yet give what cannot be decoded now.
	hopeful bool
}

func (v *Volume) newMove(seg stripe.Segment) *move {
	return &move{Volume: v, seg: seg, hosts: disksOf(seg), targets: map[int]array.Chunk{}}
}

// keepReserve makes an allocation leave what metadata and the cleaner need.
func (v *Volume) keepReserve(w array.Want, width int) array.Want {
	sets, copies := v.Meta.Reserve()
	w.Keep, w.KeepWidth = sets+1, max(copies, width)
	return w
}

// vacate finds one other disk for all that the segment has on this one: one of
// those given, or with none given, any.
func (m *move) vacate(disk array.DiskID, only []array.DiskID) error {
	code, slots := m.shape(m.seg.Profile).code, slotsOn(m.seg, disk)
	staying := slices.DeleteFunc(slices.Clone(m.hosts), func(d array.DiskID) bool { return d == disk })
	want := array.Want{Count: 1, Beside: staying, Avoid: append([]array.DiskID{disk}, m.vacated...), Only: only, Tolerance: code.Tolerance()}
	if len(only) == 0 {
		want = m.keepReserve(want, code.Disks())
	}
	if !slices.ContainsFunc(m.roster().usable(), func(d array.DiskStatus) bool {
		return !slices.Contains(m.hosts, d.ID) && (len(only) == 0 || slices.Contains(only, d.ID))
	}) {
		return errTooNarrow
	}
	for {
		chunks, err := m.Array.Allocate(want)
		if err != nil {
			return err
		}
		host := chunks[0].Disk
		for len(chunks) < len(slots) && err == nil {
			var more []array.Chunk
			more, err = m.Array.Allocate(array.Want{Count: 1, Only: []array.DiskID{host}, Keep: want.Keep, KeepWidth: want.KeepWidth})
			chunks = append(chunks, more...)
		}
		if err != nil {
			m.Array.Release(chunks...)
			want.Avoid = append(want.Avoid, host)
			continue
		}
		for i, slot := range slots {
			m.targets[slot] = chunks[i]
		}
		m.hosts, m.vacated = append(staying, host), append(m.vacated, disk)
		return nil
	}
}

// resync has the slots that missed writes rewritten where they lie, but for
// those on a disk that is leaving.
func (m *move) resync() {
	usable := m.roster().usable()
	for i, slot := range m.seg.Slots {
		if _, moving := m.targets[i]; !moving && slot.Missing && usable.has(slot.Chunk.Disk) {
			m.targets[i] = slot.Chunk
		}
	}
}

// carryOut writes the targets, if there are any.
func (m *move) carryOut(ctx context.Context, j *jobs.Job) error {
	if len(m.targets) == 0 {
		return nil
	}
	if len(m.vacated) > 0 {
		m.moves.Add(1)
		m.shifts.Add(1)
	}
	decodes := slices.ContainsFunc(slices.Collect(maps.Keys(m.targets)), func(i int) bool {
		return m.seg.Slots[i].Missing || !m.Array.Online(m.seg.Slots[i].Chunk.Disk)
	})
	restore := m.Stripes.Restore
	if m.hopeful {
		restore = m.Stripes.RestoreWhole
	}
	report, err := restore(ctx, m.seg, m.targets)
	m.account(j, report)
	if m.hopeful && errors.Is(err, stripe.ErrDamaged) {
		// The rest is made safe, and the lost bytes keep their disks in the array.
		return m.relocate(ctx, j, m.seg)
	}
	if err == nil && decodes {
		observer{m.Volume}.Recovered(m.seg.ID, m.chunkBytes(m.seg))
	}
	return err
}

// evacuate moves a segment off some disks, and resyncs the rest of it. It does
// as much of that as there is room for, and then returns the lack. It gives up
// no bytes that one of the awaited disks could bring back.
func (v *Volume) evacuate(ctx context.Context, j *jobs.Job, seg stripe.Segment, goes func(array.DiskID) bool, awaited roster) error {
	m := v.newMove(seg)
	m.hopeful = slices.ContainsFunc(disksOf(seg), awaited.has)
	leaving := v.roster().where(func(d array.DiskStatus) bool { return d.Leaving && d.State == array.Online })
	var lack error
	for _, disk := range disksOf(seg) {
		// What a leaving disk has missed is written elsewhere.
		behind := leaving.has(disk) && slices.ContainsFunc(slotsOn(seg, disk), func(i int) bool { return seg.Slots[i].Missing })
		if !goes(disk) && !behind {
			continue
		}
		err := errTooNarrow
		if spares := v.spares.Load(); spares != nil {
			err = m.vacate(disk, *spares)
		}
		if err != nil {
			err = m.vacate(disk, nil)
		}
		if err != nil {
			lack = err
			break
		}
	}
	if errors.Is(lack, array.ErrNoSpace) && len(m.vacated) == 0 && v.roomForSegments(seg.Profile, 1) {
		// The free space is on disks that the segment already uses.
		return v.relocate(ctx, j, seg)
	}
	m.resync()
	if err := m.carryOut(ctx, j); err != nil {
		return err
	}
	return lack
}

// roomForSegments reports whether n more fit on the online disks, beside the reserve.
func (v *Volume) roomForSegments(p stripe.ProfileID, n int64) bool {
	width := v.shape(p).code.Disks()
	sets, _ := v.Meta.Reserve()
	return len(v.roster().usable()) >= width && v.Array.Fit(width) > sets+n
}

// relocate rewrites a segment's live bytes into new segments of its profile.
func (v *Volume) relocate(ctx context.Context, j *jobs.Job, seg stripe.Segment) error {
	v.moves.Add(1)
	report, err := v.Stripes.Relocate(ctx, seg.ID, nil)
	v.account(j, report)
	if err == nil && len(report.Lost) > 0 {
		err = stripe.ErrDamaged
	}
	return err
}
