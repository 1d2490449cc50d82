package stripe

import (
	"context"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
)

// Reparity gives a segment new parity under another profile, or under the same
// with its data columns in another order, and leaves its data where it lies.
// Column i of the new code is the old slot data[i]; the columns after those take
// the chunks in parity, which the store then owns whatever happens.
func (s *Store) Reparity(ctx context.Context, id SegmentID, to ProfileID, data []int, parity []array.Chunk) (Report, error) {
	var report Report
	fresh := parity
	err := s.changing(ctx, id, func() error {
		return s.visiting(id, func(v visit) error {
			now, err := s.regrouped(v.seg, to, data, parity)
			if err == nil {
				err = s.copies.provide(now.profile, func() error { return s.reparity(ctx, v, now, data, &report) })
			}
			if err == nil {
				fresh = nil
			}
			return err
		})
	})
	s.array.Release(fresh...)
	return report, err
}

// regrouped describes the segment as it will be, and checks that its data keeps
// its place and its redundancy.
func (s *Store) regrouped(old *segment, to ProfileID, data []int, parity []array.Chunk) (*segment, error) {
	from, p := old.profile, s.profiles.get(to)
	if p == nil {
		return nil, unknownProfile(to)
	}
	misfit := fmt.Errorf("segment %d of %s cannot take the parity of %s", old.id, from.code.Name(), p.code.Name())
	if !from.pinned() || !p.pinned() || p.rows != from.rows || p.cell != from.cell || p.geometry.Stripes() != from.geometry.Stripes() ||
		p.TablesPerChunk() != from.TablesPerChunk() || !slices.Equal(p.Order(), from.Order()) ||
		len(data)*p.rows != len(old.order) || len(data)+len(parity) != p.columns {
		return nil, misfit
	}
	was := old.record(true)
	r := record{profile: p.id, stripes: was.stripes, sealed: true}
	for _, slot := range data {
		if slot < 0 || slot >= len(was.slots) || !from.dataColumn(slot) {
			return nil, misfit
		}
		kept := was.slots[slot]
		kept.holds = slices.Clone(kept.holds)
		for place, held := range kept.holds {
			// A table of the old parity is of no slot any more: -1 becomes noTable.
			kept.holds[place] = uint8(slices.Index(data, int(held)))
		}
		r.slots = append(r.slots, kept)
	}
	for _, chunk := range parity {
		r.slots = append(r.slots, slotRecord{chunk: chunk, origin: len(r.slots), holds: []uint8{uint8(len(r.slots))}})
	}
	spreadTables(r.slots, len(data), p.TablesPerChunk())
	if r.fits(p) != nil || !hostsApart(r, p) {
		return nil, misfit
	}
	now := newSegment(old.id, p, r)
	for i, cell := range now.order {
		slot, offset := p.geometry.Place(0, cell)
		oldSlot, oldOffset := from.geometry.Place(0, old.order[i])
		if now.chunkOf(slot) != old.chunkOf(oldSlot) || offset != oldOffset {
			return nil, misfit
		}
	}
	return now, nil
}

// hostsApart reports whether columns share a disk only where the code says so.
func hostsApart(r record, p *profile) bool {
	for i, a := range r.slots {
		for j, b := range r.slots[:i] {
			if a.chunk.Disk == b.chunk.Disk && p.code.Host(i) != p.code.Host(j) {
				return false
			}
		}
	}
	return true
}

// spreadTables fills the ends of the new chunks, which follow the data slots,
// with the tables that fewest disks hold. Data's come first: parity can be used
// without its table, since whatever it decodes is checked.
func spreadTables(slots []slotRecord, dataSlots, places int) {
	holders := make([][]array.DiskID, len(slots))
	for _, slot := range slots {
		for _, held := range slot.holds {
			if held != noTable && !slices.Contains(holders[held], slot.chunk.Disk) {
				holders[held] = append(holders[held], slot.chunk.Disk)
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
			best := noTable
			for table := range slots {
				if !slices.Contains(holders[table], slots[i].chunk.Disk) && (best == noTable || need(table) > need(best)) {
					best = table
				}
			}
			if best != noTable {
				holders[best] = append(holders[best], slots[i].chunk.Disk)
			}
			slots[i].holds = append(slots[i].holds, uint8(best))
		}
	}
}

func (s *Store) reparity(ctx context.Context, v visit, now *segment, data []int, report *Report) error {
	old, p := v.seg, now.profile
	targets := map[int]array.Chunk{}
	for slot := len(data); slot < len(now.slots); slot++ {
		empty := make(table, p.geometry.TableBytes())
		now.slots[slot].table.Store(&empty)
		targets[slot] = now.chunkOf(slot)
	}
	how, writer := manner{class: array.Background, stay: v.stay, heal: true}, s.newChunkWriter(targets)
	cells := make([][]byte, p.cells())
	err := s.runSweep(ctx, sweep{
		visit: v, how: how, stripeBytes: p.diskBytes(),
		prepare: func(g *gather, stripes []int) { g.wantCells(stripes, func(int) []int { return old.order }) },
		use: func(g *gather) *writeGroup {
			if g.lostData() != nil {
				return nil
			}
			var transfers []transfer
			for _, t := range g.tasks {
				transfers = g.encodeFor(now, t, cells, transfers)
			}
			return writer.write(transfers)
		},
	}, report)
	if err == nil {
		s.loadTables(old, old.everySlot(), how)
		for column, slot := range data {
			sums := old.slots[slot].table.Load()
			if sums == nil || report.Lost != nil {
				s.noteDamage(old, report.Lost)
				return fmt.Errorf("segment %d: %w", old.id, ErrDamaged)
			}
			now.slots[column].table.Store(sums)
		}
		for slot := range targets {
			now.slots[slot].hash = now.slots[slot].table.Load().hash()
		}
		err = writer.finish(now)
	}
	report.WrittenBytes += writer.bytes
	if err != nil {
		return err
	}
	if p.spare(s.unusable(now)) < old.profile.spare(s.unusable(old)) {
		return fmt.Errorf("segment %d would survive fewer losses: %w", old.id, array.ErrDiskGone)
	}
	return s.replace(old, now)
}

// encodeFor computes the parity that a task's stripe has in the segment to be,
// and adds its writes.
func (g *gather) encodeFor(now *segment, t *task, cells [][]byte, transfers []transfer) []transfer {
	p := now.profile
	for i, wanted := range t.wanted {
		cells[now.order[i]] = wanted.data
	}
	buffer := g.allocate(len(p.parity) * p.cell)
	for i, cell := range p.parity {
		cells[cell] = buffer.Bytes()[i*p.cell:][:p.cell]
	}
	p.code.Encoder().Run(cells)
	for _, cell := range p.parity {
		slot, offset := p.geometry.Place(t.stripe, cell)
		now.slots[slot].table.Load().record(offset, cells[cell])
		transfers = append(transfers, transfer{slot: slot, offset: offset, data: cells[cell], buffer: buffer})
	}
	return transfers
}
