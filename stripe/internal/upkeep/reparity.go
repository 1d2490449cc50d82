package upkeep

import (
	"context"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/gather"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// Reparity gives a segment new parity under another profile, or under the same
// with its data columns in another order, and leaves its data where it lies.
// Column i of the new code is the old slot data[i]; the columns after those take
// the chunks in parity, which the store then owns whatever happens.
func (u *Runner) Reparity(ctx context.Context, id keys.SegmentID, to keys.ProfileID, data []int, parity []array.Chunk) (Report, error) {
	var report Report
	fresh := parity
	err := u.modify(ctx, id, func() error {
		return u.withPinned(id, func(v pinnedSegment) error {
			now, err := u.regrouped(v.seg, to, data, parity)
			if err == nil {
				err = u.Copies.Provide(now.Profile, func() error { return u.reparity(ctx, v, now, data, &report) })
			}
			if err == nil {
				fresh = nil
			}
			return err
		})
	})
	u.Array.Release(fresh...)
	return report, err
}

// regrouped describes the segment as it will be, and checks that its data keeps
// its place and its redundancy.
func (u *Runner) regrouped(old *segment.Segment, to keys.ProfileID, data []int, parity []array.Chunk) (*segment.Segment, error) {
	from, p := old.Profile, u.Catalog.Profiles.Get(to)
	if p == nil {
		return nil, catalog.UnknownProfile(to)
	}
	misfit := fmt.Errorf("segment %d of %s cannot take the parity of %s", old.ID, from.Code.Name(), p.Code.Name())
	if !from.Pinned() || !p.Pinned() || p.Rows != from.Rows || p.Cell != from.Cell || p.Geometry.Stripes() != from.Geometry.Stripes() ||
		p.TablesPerChunk() != from.TablesPerChunk() || !slices.Equal(p.Order(), from.Order()) ||
		len(data)*p.Rows != len(old.Order) || len(data)+len(parity) != p.Columns {
		return nil, misfit
	}
	was := old.Record(true)
	r := segment.Record{Profile: p.ID, Stripes: was.Stripes, Sealed: true}
	for _, slot := range data {
		if slot < 0 || slot >= len(was.Slots) || !from.DataColumn(slot) {
			return nil, misfit
		}
		kept := was.Slots[slot]
		kept.Holds = slices.Clone(kept.Holds)
		for place, held := range kept.Holds {
			// A table of the old parity belongs to no slot any more. Index then
			// gives -1, which as a byte is segment.NoTable.
			kept.Holds[place] = uint8(slices.Index(data, int(held)))
		}
		r.Slots = append(r.Slots, kept)
	}
	for _, chunk := range parity {
		r.Slots = append(r.Slots, segment.SlotRecord{Chunk: chunk, Origin: len(r.Slots), Holds: []uint8{uint8(len(r.Slots))}})
	}
	spreadTables(r.Slots, len(data), p.TablesPerChunk())
	if r.Fits(p) != nil || !hostsApart(r, p) {
		return nil, misfit
	}
	now := segment.New(old.ID, p, r)
	for stripe := range was.Stripes {
		for i, cell := range now.Order {
			slot, offset := p.Geometry.Place(stripe, cell)
			oldSlot, oldOffset := from.Geometry.Place(stripe, old.Order[i])
			if now.ChunkOf(slot) != old.ChunkOf(oldSlot) || offset != oldOffset {
				return nil, misfit
			}
		}
	}
	return now, nil
}

// hostsApart reports whether columns share a disk only where the code says so.
func hostsApart(r segment.Record, p *segment.Profile) bool {
	for i, a := range r.Slots {
		for j, b := range r.Slots[:i] {
			if a.Chunk.Disk == b.Chunk.Disk && p.Code.Host(i) != p.Code.Host(j) {
				return false
			}
		}
	}
	return true
}

// spreadTables fills the ends of the new chunks, which follow the data slots,
// with the tables that fewest disks hold. Data's come first: parity can be used
// without its table, since whatever it decodes is checked.
func spreadTables(slots []segment.SlotRecord, dataSlots, places int) {
	holders := make([][]array.DiskID, len(slots))
	for _, slot := range slots {
		for _, held := range slot.Holds {
			if held != segment.NoTable && !slices.Contains(holders[held], slot.Chunk.Disk) {
				holders[held] = append(holders[held], slot.Chunk.Disk)
			}
		}
	}
	need := func(table int) int {
		if short := places - len(holders[table]); table >= dataSlots || short <= 0 {
			return short
		}
		return 2*places - len(holders[table])
	}
	for range places - 1 {
		for i := dataSlots; i < len(slots); i++ {
			best := segment.NoTable
			for table := range slots {
				if !slices.Contains(holders[table], slots[i].Chunk.Disk) && (best == segment.NoTable || need(table) > need(best)) {
					best = table
				}
			}
			if best != segment.NoTable {
				holders[best] = append(holders[best], slots[i].Chunk.Disk)
			}
			slots[i].Holds = append(slots[i].Holds, uint8(best))
		}
	}
}

func (u *Runner) reparity(ctx context.Context, v pinnedSegment, now *segment.Segment, data []int, report *Report) error {
	old, p := v.seg, now.Profile
	targets := map[int]array.Chunk{}
	for slot := len(data); slot < len(now.Slots); slot++ {
		empty := make(segment.Checksums, p.Geometry.TableBytes())
		now.Slots[slot].Table.Store(&empty)
		targets[slot] = now.ChunkOf(slot)
	}
	opts, writer := gather.Options{Class: array.Background, Pin: v.pin, Heal: true}, segment.NewChunkWriter(u.Array, targets)
	cells := make([][]byte, p.Cells())
	err := u.runScan(ctx, scan{
		pinnedSegment: v, opts: opts, stripeBytes: p.DiskBytes(),
		prepare: func(g *gather.Gather, stripes []int) { g.WantCells(stripes, func(int) []int { return old.Order }) },
		use: func(g *gather.Gather) *segment.WriteGroup {
			if g.LostData() != nil {
				return nil
			}
			var transfers []segment.Transfer
			for _, t := range g.Tasks {
				transfers = encodeFor(g, now, t, cells, transfers)
			}
			return writer.Write(transfers)
		},
	}, report)
	if err == nil {
		u.Engine.LoadTables(old, old.EverySlot(), opts)
		for column, slot := range data {
			sums := old.Slots[slot].Table.Load()
			if sums == nil || report.Lost != nil {
				u.Damage.Note(old, report.Lost)
				return fmt.Errorf("segment %d: %w", old.ID, segment.ErrDamaged)
			}
			now.Slots[column].Table.Store(sums)
		}
		for slot := range targets {
			now.Slots[slot].Hash = now.Slots[slot].Table.Load().Hash()
		}
		err = writer.Finish(now)
	}
	report.WrittenBytes += writer.Bytes
	if err != nil {
		return err
	}
	if p.Spare(now.Unusable(u.Array)) < old.Profile.Spare(old.Unusable(u.Array)) {
		return fmt.Errorf("segment %d would survive fewer losses: %w", old.ID, array.ErrDiskGone)
	}
	return u.Catalog.Replace(old, now)
}

// encodeFor computes the parity that a task's stripe has in the segment to be,
// and adds its writes.
func encodeFor(g *gather.Gather, now *segment.Segment, t *gather.Task, cells [][]byte, transfers []segment.Transfer) []segment.Transfer {
	p := now.Profile
	for i, wanted := range t.Wanted {
		cells[now.Order[i]] = wanted.Data
	}
	buffer := g.Allocate(len(p.Parity) * p.Cell)
	for i, cell := range p.Parity {
		cells[cell] = buffer.Bytes()[i*p.Cell:][:p.Cell]
	}
	p.Code.Encoder().Run(cells)
	for _, cell := range p.Parity {
		slot, offset := p.Geometry.Place(t.Stripe, cell)
		now.Slots[slot].Table.Load().Record(offset, cells[cell])
		transfers = append(transfers, segment.Transfer{Slot: slot, Offset: offset, Data: cells[cell], Buffer: buffer})
	}
	return transfers
}
