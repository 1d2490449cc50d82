package move

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/capacity"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/stripe"
)

// ErrTooNarrow is the lack of room that no cleaning can mend.
var ErrTooNarrow = fmt.Errorf("%w: every disk already holds a part of the segment", stores.ErrNoRoom)

// A Move collects the chunks to which some of one segment's slots will be written.
type Move struct {
	*stores.Stores
	mover   *Mover
	seg     stripe.Segment
	hosts   []array.DiskID // the segment's disks once the move is done
	vacated []array.DiskID
	targets map[int]array.Chunk // by slot
	// keepUndecodable writes no zeros for blocks that fail to decode, because an
	// absent disk may return with them.
	keepUndecodable bool
}

// Begin returns a move with no targets yet. CarryOut must follow, or their chunks leak.
func (m *Mover) Begin(seg stripe.Segment) *Move {
	return &Move{Stores: m.Stores, mover: m, seg: seg, hosts: stores.DisksOf(seg), targets: map[int]array.Chunk{}}
}

// Vacate allocates chunks on one other disk for all that the segment has on this
// one. The other disk is one of only, or any if only is empty.
func (m *Move) Vacate(disk array.DiskID, only []array.DiskID) error {
	code, slots := m.Profile(m.seg.Profile).Code, stores.SlotsOn(m.seg, disk)
	staying := slices.DeleteFunc(slices.Clone(m.hosts), func(d array.DiskID) bool { return d == disk })
	want := array.Want{Count: 1, Beside: staying, Avoid: append([]array.DiskID{disk}, m.vacated...), Only: only, Tolerance: code.Tolerance()}
	if len(only) == 0 {
		want = capacity.KeepReserve(m.Stores, want, code.Disks())
	}
	if !slices.ContainsFunc(m.Disks().Usable(), func(d array.DiskStatus) bool {
		return !slices.Contains(m.hosts, d.ID) && (len(only) == 0 || slices.Contains(only, d.ID))
	}) {
		return ErrTooNarrow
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

// resync has the slots that missed writes rewritten where they lie, unless their
// disk is absent or leaving.
func (m *Move) resync() {
	usable := m.Disks().Usable()
	for i, slot := range m.seg.Slots {
		if _, moving := m.targets[i]; !moving && slot.Missing && usable.Has(slot.Chunk.Disk) {
			m.targets[i] = slot.Chunk
		}
	}
}

// CarryOut writes the targets, if there are any.
func (m *Move) CarryOut(ctx context.Context, j *jobs.Job) error {
	if len(m.targets) == 0 {
		return nil
	}
	if len(m.vacated) > 0 {
		m.mover.changes.Add(1)
		m.mover.moves.Add(1)
	}
	decodes := slices.ContainsFunc(slices.Collect(maps.Keys(m.targets)), func(i int) bool {
		return m.seg.Slots[i].Missing || !m.Array.Online(m.seg.Slots[i].Chunk.Disk)
	})
	restore := m.Stripes.Restore
	if m.keepUndecodable {
		restore = m.Stripes.RestoreWhole
	}
	report, err := restore(ctx, m.seg, m.targets)
	sweep.Account(j, report)
	if m.keepUndecodable && errors.Is(err, stripe.ErrDamaged) {
		// Copy out what can be read. The rest stays, and keeps the absent disk a member.
		return m.mover.Relocate(ctx, j, m.seg)
	}
	if err == nil && decodes {
		m.mover.Recovered(m.seg.ID, m.ChunkBytes(m.seg))
	}
	return err
}
