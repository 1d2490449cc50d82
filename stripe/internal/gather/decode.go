package gather

import (
	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// decodeTask runs a task's plan, and reports whether the results are right.
func (g *Gather) decodeTask(t *Task) bool {
	d, code := &t.decode, g.Seg.Profile.Code
	if d.plan.Program == nil {
		return true
	}
	if g.cells == nil {
		g.cells = make([][]byte, g.Seg.Profile.Cells())
	}
	clear(g.cells)
	for _, pieces := range [][]*Piece{d.inputs, d.outputs} {
		for _, p := range pieces {
			g.cells[p.Cell] = p.Data
		}
	}
	d.plan.Program.Run(g.cells)

	right := true
	for _, p := range d.outputs {
		sums := g.Seg.Slots[p.Slot].Table.Load()
		switch {
		case sums != nil && sums.Mismatches(p.Offset, p.Data) == nil:
		case !code.IsData(p.Cell):
			g.Spoiled = true
		case sums == nil:
			p.State = lost
		default:
			right = false
		}
	}
	if !right {
		g.suspect(t)
		return false
	}
	for _, p := range d.outputs {
		if p.State != lost {
			p.State = Good
			g.Decoded += int64(len(p.Data))
		}
	}
	g.Spoiled = g.Spoiled || d.suspecting
	return true
}

// suspect handles a decode that failed its checksums. It has the next round leave
// out one more parity cell; when each has been tried, it goes block by block, and
// then gives up.
func (g *Gather) suspect(t *Task) {
	d := &t.decode
	switch {
	case !d.suspecting:
		d.suspecting = true
		for _, p := range d.inputs {
			if !g.Seg.Profile.Code.IsData(p.Cell) {
				d.suspects = append(d.suspects, p.Cell)
			}
		}
	case len(d.suspects) > 0:
		d.suspects = d.suspects[1:]
	case t.to-t.from > segment.BlockSize && !g.Opts.Speculative:
		g.byBlocks(t)
	default:
		for _, p := range d.outputs {
			p.State = lost
		}
	}
}

// giveUp marks as lost the wanted cells that cannot be decoded, so that the
// others still can be.
func (g *Gather) giveUp(t *Task, request codes.Request) {
	var undecided []*Piece
	some := false
	for _, p := range t.Wanted {
		if p.State == lost || !request.Lost.Has(p.Cell) {
			continue
		}
		alone := codes.Request{Want: codes.NewCellSet(g.Seg.Profile.Cells()), Lost: request.Lost}
		alone.Want.Add(p.Cell)
		if _, err := g.Seg.Profile.Code.Plan(alone); err != nil {
			p.State, some = lost, true
		} else {
			undecided = append(undecided, p)
		}
	}
	// If each can be decoded alone but not all together, planning would never end.
	for _, p := range undecided {
		if !some {
			p.State = lost
		}
	}
}

// byBlocks finishes a task one block at a time. Bad blocks in too many cells
// may still be few enough at each offset.
func (g *Gather) byBlocks(t *Task) {
	inner := g.engine.NewGather(g.Seg, g.Opts)
	defer inner.Release()
	copy(inner.health, g.health)
	inner.singly = true
	var cells []int
	for _, p := range t.Wanted {
		cells = append(cells, p.Cell)
	}
	for at := t.from; at < t.to; at += segment.BlockSize {
		block := inner.newTask(t.Stripe, at, at+segment.BlockSize)
		for _, cell := range cells {
			block.Wanted = append(block.Wanted, inner.locate(&Piece{}, block, cell))
		}
	}
	inner.Run()

	size := t.to - t.from
	buffer := g.Allocate(len(cells) * size)
	for i, p := range t.Wanted {
		*p = Piece{Cell: p.Cell, Slot: p.Slot, Offset: p.Offset, State: Good, buffer: buffer, Data: buffer.Bytes()[i*size:][:size]}
		for j, block := range inner.Tasks {
			if part := block.Wanted[i]; part.State == Good {
				copy(p.Data[j*segment.BlockSize:], part.Data)
			} else {
				clear(p.Data[j*segment.BlockSize:][:segment.BlockSize])
				p.State, p.gaps = lost, byterange.Append(p.gaps, byterange.Range{From: int64(j) * segment.BlockSize, To: int64(j+1) * segment.BlockSize})
			}
		}
	}
	t.finished, t.helpers = true, nil
	g.Bytes, g.Decoded = g.Bytes+inner.Bytes, g.Decoded+inner.Decoded
	g.Bad, g.Spoiled = append(g.Bad, inner.Bad...), g.Spoiled || inner.Spoiled
}
