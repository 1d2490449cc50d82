package stripe

import (
	"errors"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/codes"
)

// decoding is a task's plan, when reading the wanted cells is not enough.
type decoding struct {
	plan            *codes.Plan
	inputs, outputs []*piece
	// A decode can fail its checksums although every input passed, if parity was
	// spoiled before its own checksum was taken. Each is left out in turn.
	suspects   []int
	suspecting bool
}

// plan decides what a task reads this round. It appends to fresh the pieces
// that are to be read or need memory.
func (g *gather) plan(t *task, fresh []*piece) []*piece {
	t.decode.plan = nil
	if !slices.ContainsFunc(t.wanted, func(p *piece) bool { return p.state != lost && !g.obtainable(t, p) }) {
		for _, p := range t.wanted {
			fresh = g.fetch(t, p, fresh)
		}
		return fresh
	}
	code := g.seg.profile.code
	byCell := make([]*piece, g.seg.profile.cells())
	for _, p := range slices.Concat(t.wanted, t.helpers) {
		byCell[p.cell] = p
	}
	for {
		request := g.request(t, byCell)
		plan, err := code.Plan(request)
		switch {
		case err == nil:
			return g.follow(t, plan, byCell, fresh)
		case t.accepts < outdated:
			t.accepts++
		case len(t.decode.suspects) > 0:
			t.decode.suspects, t.accepts = t.decode.suspects[1:], sound
		case g.how.speculative:
			t.finished = true
			return fresh
		case t.to-t.from > blockSize && (t.hasFaults() || t.decode.suspecting):
			g.byBlocks(t)
			return fresh
		case g.retrySkipped(t):
			return g.plan(t, fresh)
		default:
			g.giveUp(t, request)
			return g.plan(t, fresh)
		}
	}
}

// retrySkipped has the task's pieces in pending ranges read after all, and reports
// whether it has any. Most of such a range is sound, so none is lost untried.
func (g *gather) retrySkipped(t *task) (some bool) {
	for _, p := range slices.Concat(t.wanted, t.helpers) {
		if p.state == bad && p.skipped {
			p.state, p.faults, p.unreadable, p.skipped, p.lastResort = unread, nil, false, false, true
			some, g.singly = true, true
		}
	}
	return some
}

// obtainable reports whether a piece is in hand, or is worth reading.
func (g *gather) obtainable(t *task, p *piece) bool {
	return p.state == good || p.state <= reading && g.health[p.slot] <= t.accepts
}

func (g *gather) request(t *task, byCell []*piece) codes.Request {
	p := g.seg.profile
	request := codes.Request{Want: codes.NewCellSet(len(byCell)), Lost: codes.NewCellSet(len(byCell))}
	if g.how.cost != nil {
		request.Cost = make([]uint8, p.columns)
	}
	for column := range p.columns {
		slot := p.geometry.Slot(t.stripe, column)
		if g.how.cost != nil {
			request.Cost[column] = g.how.cost[slot]
		}
		for cell := column * p.rows; cell < (column+1)*p.rows; cell++ {
			if known := byCell[cell]; known != nil && !g.obtainable(t, known) || known == nil && g.health[slot] > t.accepts {
				request.Lost.Add(cell)
			}
		}
	}
	if len(t.decode.suspects) > 0 {
		request.Lost.Add(t.decode.suspects[0])
	}
	for _, wanted := range t.wanted {
		if wanted.state != lost {
			request.Want.Add(wanted.cell)
		}
	}
	// A bad helper is decoded too, where it can be, so that it can be rewritten.
	if g.how.heal && t.accepts == sound {
		for _, helper := range t.helpers {
			if helper.state == bad {
				request.Want.Add(helper.cell)
			}
		}
	}
	return request
}

// follow sets a task up to carry out a plan.
func (g *gather) follow(t *task, plan *codes.Plan, byCell []*piece, fresh []*piece) []*piece {
	d := &t.decode
	d.plan, d.inputs, d.outputs = plan, d.inputs[:0], d.outputs[:0]
	for _, cell := range plan.Read {
		p := byCell[cell]
		if p == nil {
			p = g.locate(&piece{}, t, cell)
			t.helpers = append(t.helpers, p)
		}
		d.inputs, fresh = append(d.inputs, p), g.fetch(t, p, fresh)
	}
	for _, cell := range plan.Decode {
		p := byCell[cell]
		if p.state == reading {
			g.leaveBehind(t, p)
		}
		if p.state == reading || p.read != nil && errors.Is(p.read.err, array.ErrDiskGone) {
			// A read that is late, or was ended with its disk, may still land in its memory.
			p.data, p.read = nil, nil
		}
		if p.state != bad {
			p.state = unread
		}
		if p.data == nil {
			p.needs, fresh = t.to-t.from, append(fresh, p)
		}
		d.outputs, g.tables[p.slot] = append(d.outputs, p), true
	}
	return fresh
}

// fetch has a piece read this round, unless it is in hand or on its way.
func (g *gather) fetch(t *task, p *piece, fresh []*piece) []*piece {
	if p.state != unread {
		return fresh
	}
	p.state, g.tables[p.slot] = reading, true
	if p.data == nil {
		p.needs = t.to - t.from
	}
	return append(fresh, p)
}

// decodeTask runs a task's plan, and reports whether the results are right.
func (g *gather) decodeTask(t *task) bool {
	d, code := &t.decode, g.seg.profile.code
	if d.plan.Program == nil {
		return true
	}
	if g.cells == nil {
		g.cells = make([][]byte, g.seg.profile.cells())
	}
	clear(g.cells)
	for _, pieces := range [][]*piece{d.inputs, d.outputs} {
		for _, p := range pieces {
			g.cells[p.cell] = p.data
		}
	}
	d.plan.Program.Run(g.cells)

	right := true
	for _, p := range d.outputs {
		sums := g.seg.slots[p.slot].table.Load()
		switch {
		case sums != nil && sums.mismatches(p.offset, p.data) == nil:
		case !code.IsData(p.cell):
			g.spoiled = true
		case sums == nil:
			p.state = lost
		default:
			right = false
		}
	}
	if !right {
		g.suspect(t)
		return false
	}
	for _, p := range d.outputs {
		if p.state != lost {
			p.state = good
			g.decoded += int64(len(p.data))
		}
	}
	g.spoiled = g.spoiled || d.suspecting
	return true
}

// suspect moves on to the next parity cell to leave out, or else gives up.
func (g *gather) suspect(t *task) {
	d := &t.decode
	switch {
	case !d.suspecting:
		d.suspecting = true
		for _, p := range d.inputs {
			if !g.seg.profile.code.IsData(p.cell) {
				d.suspects = append(d.suspects, p.cell)
			}
		}
	case len(d.suspects) > 0:
		d.suspects = d.suspects[1:]
	case t.to-t.from > blockSize && !g.how.speculative:
		g.byBlocks(t)
	default:
		for _, p := range d.outputs {
			p.state = lost
		}
	}
}

// giveUp marks as lost the wanted cells that cannot be decoded, so that the
// others still can be.
func (g *gather) giveUp(t *task, request codes.Request) {
	var undecided []*piece
	some := false
	for _, p := range t.wanted {
		if p.state == lost || !request.Lost.Has(p.cell) {
			continue
		}
		alone := codes.Request{Want: codes.NewCellSet(g.seg.profile.cells()), Lost: request.Lost}
		alone.Want.Add(p.cell)
		if _, err := g.seg.profile.code.Plan(alone); err != nil {
			p.state, some = lost, true
		} else {
			undecided = append(undecided, p)
		}
	}
	for _, p := range undecided {
		if !some {
			p.state = lost
		}
	}
}

// byBlocks finishes a task one block at a time. Bad blocks in too many cells
// may still be few enough at each offset.
func (g *gather) byBlocks(t *task) {
	inner := g.store.newGather(g.seg, g.how)
	defer inner.release()
	copy(inner.health, g.health)
	inner.singly = true
	var cells []int
	for _, p := range t.wanted {
		cells = append(cells, p.cell)
	}
	for at := t.from; at < t.to; at += blockSize {
		block := inner.newTask(t.stripe, at, at+blockSize)
		for _, cell := range cells {
			block.wanted = append(block.wanted, inner.locate(&piece{}, block, cell))
		}
	}
	inner.run()

	size := t.to - t.from
	buffer := g.allocate(len(cells) * size)
	for i, p := range t.wanted {
		*p = piece{cell: p.cell, slot: p.slot, offset: p.offset, state: good, buffer: buffer, data: buffer.Bytes()[i*size:][:size]}
		for j, block := range inner.tasks {
			if part := block.wanted[i]; part.state == good {
				copy(p.data[j*blockSize:], part.data)
			} else {
				clear(p.data[j*blockSize:][:blockSize])
				p.state, p.gaps = lost, appendRange(p.gaps, Range{int64(j) * blockSize, int64(j+1) * blockSize})
			}
		}
	}
	t.finished, t.helpers = true, nil
	g.bytes, g.decoded = g.bytes+inner.bytes, g.decoded+inner.decoded
	g.bad, g.spoiled = append(g.bad, inner.bad...), g.spoiled || inner.spoiled
}

// missing lists the ranges of the piece's bytes that are not known.
func (p *piece) missing(size int) []Range {
	switch {
	case p.state == good:
		return nil
	case p.gaps != nil:
		return p.gaps
	default:
		return []Range{{0, int64(size)}}
	}
}
