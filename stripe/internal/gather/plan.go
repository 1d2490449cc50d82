package gather

import (
	"errors"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// decoding is a task's plan, when reading the wanted cells is not enough.
type decoding struct {
	plan            *codes.Plan
	inputs, outputs []*Piece
	// A decode can fail its checksums although every input passed, if parity was
	// spoiled before its own checksum was taken. Each is left out in turn.
	suspects   []int
	suspecting bool
}

// plan decides what a task reads this round. It appends to fresh the pieces
// that are to be read or need memory.
func (g *Gather) plan(t *Task, fresh []*Piece) []*Piece {
	t.decode.plan = nil
	if !slices.ContainsFunc(t.Wanted, func(p *Piece) bool { return p.State != lost && !g.obtainable(t, p) }) {
		for _, p := range t.Wanted {
			fresh = g.fetch(t, p, fresh)
		}
		return fresh
	}
	byCell := g.piecesByCell(t)
	// While no plan exists, try ever less welcome sources, and at last give up on
	// the cells that cannot be had.
	for {
		request := g.request(t, byCell)
		plan, err := g.quickestPlan(t, request)
		switch {
		case err == nil:
			return g.follow(t, plan, byCell, fresh)
		case t.accepts < outdated:
			t.accepts++
		case len(t.decode.suspects) > 0:
			t.decode.suspects, t.accepts = t.decode.suspects[1:], sound
		case g.Opts.Speculative:
			t.finished = true
			return fresh
		case t.to-t.from > segment.BlockSize && (t.hasFaults() || t.decode.suspecting):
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

func (g *Gather) piecesByCell(t *Task) []*Piece {
	byCell := make([]*Piece, g.Seg.Profile.Cells())
	for _, p := range slices.Concat(t.Wanted, t.helpers) {
		byCell[p.Cell] = p
	}
	return byCell
}

// retrySkipped has the task's pieces in pending ranges read after all, and reports
// whether it has any. A pending range is skipped because it has a bad sector, but
// most of it is sound, so it is tried before anything is declared lost.
func (g *Gather) retrySkipped(t *Task) (some bool) {
	for _, p := range slices.Concat(t.Wanted, t.helpers) {
		if p.State == bad && p.skipped {
			p.State, p.Faults, p.unreadable, p.skipped, p.lastResort = unread, nil, false, false, true
			some, g.singly = true, true
		}
	}
	return some
}

// obtainable reports whether a piece is in hand, or is worth reading.
func (g *Gather) obtainable(t *Task, p *Piece) bool {
	return p.State == Good || p.State <= inFlight && g.health[p.Slot] <= t.accepts
}

func (g *Gather) request(t *Task, byCell []*Piece) codes.Request {
	p := g.Seg.Profile
	request := codes.Request{Want: codes.NewCellSet(len(byCell)), Lost: codes.NewCellSet(len(byCell))}
	if g.Opts.Cost != nil {
		request.Cost = make([]uint8, p.Columns)
	}
	for column := range p.Columns {
		slot := p.Geometry.Slot(t.Stripe, column)
		if g.Opts.Cost != nil {
			request.Cost[column] = g.Opts.Cost[slot]
		}
		for cell := column * p.Rows; cell < (column+1)*p.Rows; cell++ {
			available := g.health[slot] <= t.accepts
			if known := byCell[cell]; known != nil {
				available = g.obtainable(t, known)
			}
			if !available {
				request.Lost.Add(cell)
			}
		}
	}
	if len(t.decode.suspects) > 0 {
		request.Lost.Add(t.decode.suspects[0])
	}
	for _, wanted := range t.Wanted {
		if wanted.State != lost {
			request.Want.Add(wanted.Cell)
		}
	}
	// A bad helper is decoded too, where it can be, so that it can be rewritten.
	if g.Opts.Heal && t.accepts == sound {
		for _, helper := range t.helpers {
			if helper.State == bad {
				request.Want.Add(helper.Cell)
			}
		}
	}
	return request
}

// follow sets a task up to carry out a plan.
func (g *Gather) follow(t *Task, plan *codes.Plan, byCell []*Piece, fresh []*Piece) []*Piece {
	d := &t.decode
	d.plan, d.inputs, d.outputs = plan, d.inputs[:0], d.outputs[:0]
	for _, cell := range plan.Read {
		p := byCell[cell]
		if p == nil {
			p = g.locate(&Piece{}, t, cell)
			t.helpers = append(t.helpers, p)
		}
		d.inputs, fresh = append(d.inputs, p), g.fetch(t, p, fresh)
	}
	for _, cell := range plan.Decode {
		p := byCell[cell]
		if p.State == inFlight {
			g.leaveBehind(t, p)
		}
		if p.State == inFlight || p.read != nil && errors.Is(p.read.err, array.ErrDiskGone) {
			// A read that is late, or was ended with its disk, may still land in its memory.
			p.Data, p.read = nil, nil
		}
		if p.State != bad {
			p.State = unread
		}
		if p.Data == nil {
			p.needs, fresh = t.to-t.from, append(fresh, p)
		}
		d.outputs, g.Tables[p.Slot] = append(d.outputs, p), true
	}
	return fresh
}

// fetch has a piece read this round, unless it is in hand or on its way.
func (g *Gather) fetch(t *Task, p *Piece, fresh []*Piece) []*Piece {
	if p.State != unread {
		return fresh
	}
	p.State, g.Tables[p.Slot] = inFlight, true
	if p.Data == nil {
		p.needs = t.to - t.from
	}
	return append(fresh, p)
}
