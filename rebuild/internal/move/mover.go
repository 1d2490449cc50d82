// Package move changes where a segment's data lies. To move is to give some of
// its slots other chunks; to relocate is to rewrite its live bytes into new segments.
package move

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/nospace"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/capacity"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/stripe"
)

// A Mover makes such changes to one array, and counts them. Its callers hold
// the segment's lock. The job that its methods take may be nil.
type Mover struct {
	*stores.Stores
	// Recovered hears of the bytes that a move had to decode.
	Recovered func(id stripe.SegmentID, bytes int64)

	preferred      atomic.Pointer[[]array.DiskID]
	changes, moves atomic.Int64
}

// Prefer names the disks that Evacuate fills first, in place of any named before.
func (m *Mover) Prefer(disks []array.DiskID) { m.preferred.Store(&disks) }

// Changes counts the moves and relocations begun since the array was opened.
func (m *Mover) Changes() int64 { return m.changes.Load() }

// Moves counts those in which a segment kept its ID, and so changed its position.
func (m *Mover) Moves() int64 { return m.moves.Load() }

// Evacuate moves a segment off the disks for which goes is true, and resyncs the
// rest of it. It does as much of that as there is room for, and then returns the
// lack of room. It gives up no bytes that one of the awaited disks could bring back.
func (m *Mover) Evacuate(ctx context.Context, j *jobs.Job, seg stripe.Segment, goes func(array.DiskID) bool, awaited members.List) error {
	mv := m.Begin(seg)
	mv.keepUndecodable = slices.ContainsFunc(stores.DisksOf(seg), awaited.Has)
	leaving := m.Disks().Where(func(d array.DiskStatus) bool { return d.Leaving && d.State == array.Online })
	var lack error
	for _, disk := range stores.DisksOf(seg) {
		// What a leaving disk has missed is written elsewhere.
		behind := leaving.Has(disk) && slices.ContainsFunc(stores.SlotsOn(seg, disk), func(i int) bool { return seg.Slots[i].Missing })
		if !goes(disk) && !behind {
			continue
		}
		err := ErrTooNarrow
		if preferred := m.preferred.Load(); preferred != nil && len(*preferred) > 0 {
			err = mv.Vacate(disk, *preferred)
		}
		if err != nil {
			err = mv.Vacate(disk, nil)
		}
		if err != nil {
			lack = err
			break
		}
	}
	if nospace.Curable(lack) && len(mv.vacated) == 0 && capacity.RoomForSegments(m.Stores, seg.Profile, 1) {
		// All free space is on disks that the segment already uses, where only a new segment can go.
		return m.Relocate(ctx, j, seg)
	}
	mv.resync()
	if err := mv.CarryOut(ctx, j); err != nil {
		return err
	}
	return lack
}

// Relocate rewrites a segment's live bytes into new segments of its profile.
func (m *Mover) Relocate(ctx context.Context, j *jobs.Job, seg stripe.Segment) error {
	report, err := m.RelocateTo(ctx, j, seg, nil)
	if err == nil && len(report.Lost) > 0 {
		err = stripe.ErrDamaged
	}
	return err
}

// RelocateTo rewrites each file's bytes under the profile that choose returns
// for it, and leaves those for which it returns false. A nil choose keeps the profile.
func (m *Mover) RelocateTo(ctx context.Context, j *jobs.Job, seg stripe.Segment,
	choose func(tx *metadata.Tx, ino uint64) (stripe.ProfileID, bool),
) (stripe.Report, error) {
	m.changes.Add(1)
	report, err := m.Stripes.Relocate(ctx, seg.ID, choose)
	sweep.Account(j, report)
	return report, err
}

// ReplaceParity keeps a segment's data chunks, and writes new parity columns to
// the given disks. A change that frees space need not keep the reserve.
func (m *Mover) ReplaceParity(ctx context.Context, j *jobs.Job, seg stripe.Segment, to stripe.ProfileID, data []int, hosts []array.DiskID, keepReserve bool) error {
	var parity []array.Chunk
	for _, host := range hosts {
		want := array.Want{Count: 1, Only: []array.DiskID{host}}
		if keepReserve {
			want = capacity.KeepReserve(m.Stores, want, m.Profile(to).Code.Disks())
		}
		chunks, err := m.Array.Allocate(want)
		if err != nil {
			m.Array.Release(parity...)
			return err
		}
		parity = append(parity, chunks...)
	}
	m.changes.Add(1)
	m.moves.Add(1)
	report, err := m.Stripes.Reparity(ctx, seg.ID, to, data, parity)
	sweep.Account(j, report)
	return err
}
