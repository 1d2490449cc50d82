package gather

import (
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/chunkpin"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// report counts a piece's bad blocks against their disk, and rewrites them if
// the right bytes are known.
func (g *Gather) report(p *Piece) {
	e, disk := g.engine, g.Seg.ChunkOf(p.Slot).Disk
	if !p.unreadable {
		// The array counts read errors itself.
		for range p.Faults {
			e.array.CountChecksumError(disk)
		}
	}
	e.log.Warn("bad blocks", "disk", disk, "segment", g.Seg.ID, "offset", p.Offset+int64(p.Faults[0]), "blocks", len(p.Faults), "decoded", p.State == Good)
	var runs []byterange.Range
	for _, at := range p.Faults {
		runs = byterange.Append(runs, byterange.Range{From: int64(at), To: int64(at + segment.BlockSize)})
	}
	sums := g.Seg.Slots[p.Slot].Table.Load()
	for _, r := range runs {
		found := BadRun{Slot: p.Slot, Blocks: int(r.To-r.From) / segment.BlockSize}
		if g.Opts.Heal && p.State == Good && sums != nil && sums.Mismatches(p.Offset+r.From, p.Data[r.From:r.To]) == nil {
			found.Repair = e.heal(g.Seg, p.Slot, p.Offset+r.From, p.Data[r.From:r.To], g.Opts.Pin)
		}
		g.Bad = append(g.Bad, found)
	}
}

// heal writes verified bytes over their damaged copy, without waiting. They are the
// bytes that belong there, so a torn write leaves the place no worse. A disk that is
// leaving is not written: it is often dying, and one failed write would take it out
// of service while its other blocks are still wanted.
func (e *Engine) heal(seg *segment.Segment, slot int, offset int64, data []byte, pin *chunkpin.Pin) *segment.WriteGroup {
	if e.readOnly || e.meta.Err() != nil || isLeaving(e.array, seg.ChunkOf(slot).Disk) {
		return nil
	}
	buffer := array.NewBuffer(len(data))
	defer buffer.Release()
	write := segment.Transfer{Slot: slot, Offset: offset, Data: buffer.Bytes()[:len(data)], Buffer: buffer}
	copy(write.Data, data)
	pin.Ref()
	e.background.Add(1)
	return segment.WriteAll(e.array, []segment.Transfer{write}, seg.ChunkOf, array.Ahead, func(int) {}, func() {
		pin.Unref()
		e.background.Done()
	})
}

func isLeaving(a *array.Array, id array.DiskID) bool {
	return slices.ContainsFunc(a.Disks(), func(d array.DiskStatus) bool { return d.ID == id && d.Leaving })
}
