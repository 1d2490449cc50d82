package gather

import (
	"errors"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/headtime"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A Gather gets verified bytes of one segment's cells, for every kind of
// reader. It works in rounds: plan each stripe around what is known to be
// unavailable, send all reads at once, verify, decode. What goes wrong in a
// round is planned around in the next.
type Gather struct {
	readSet
	Opts    Options
	Tasks   []*Task
	buffers []*array.Buffer
	health  []health // of each slot
	Tables  []bool   // slots whose checksums are needed
	cells   [][]byte // for the decoder
	singly  bool     // read each piece apart, to find which of a failed request is bad
	late    []lateRead
	choice  headtime.Choice

	Decoded int64 // bytes
	Bad     []BadRun
	Spoiled bool // decoded parity disagrees with its checksum
}

// A BadRun is blocks that a disk returned wrong, or not at all.
type BadRun struct {
	Slot   int
	Blocks int
	Repair *segment.WriteGroup // nil if none was made
}

// Allocate returns memory that lives as long as the gather.
func (g *Gather) Allocate(size int) *array.Buffer {
	buffer := array.NewBuffer(size)
	g.buffers = append(g.buffers, buffer)
	return buffer
}

func (g *Gather) Release() {
	for _, buffer := range g.buffers {
		buffer.Release()
	}
	g.buffers = nil
}

func (g *Gather) newTask(stripe, from, to int) *Task {
	t := &Task{Stripe: stripe, from: from, to: to}
	g.Tasks = append(g.Tasks, t)
	return t
}

// locate sets p to a task's bytes of a cell.
func (g *Gather) locate(p *Piece, t *Task, cell int) *Piece {
	p.Cell = cell
	p.Slot, p.Offset = g.Seg.Profile.Geometry.Place(t.Stripe, cell)
	p.Offset += int64(t.from)
	return p
}

// WantCells asks for whole cells of several stripes, and returns the tasks.
func (g *Gather) WantCells(stripes []int, cellsOf func(stripe int) []int) []*Task {
	size := g.Seg.Profile.Cell
	tasks := make([]*Task, len(stripes))
	for i, stripe := range stripes {
		t, cells := g.newTask(stripe, 0, size), cellsOf(stripe)
		pieces := make([]Piece, len(cells))
		for j, cell := range cells {
			t.Wanted = append(t.Wanted, g.locate(&pieces[j], t, cell))
		}
		tasks[i] = t
	}
	return tasks
}

// Start plans the unfinished tasks and sends their reads. It does not wait.
func (g *Gather) Start() {
	g.refreshHealth()
	g.choice = g.choose()
	var fresh []*Piece
	for _, t := range g.Tasks {
		if !t.finished {
			fresh = g.plan(t, fresh)
		}
	}
	g.provide(fresh)
	g.submit(slices.DeleteFunc(fresh, func(p *Piece) bool { return p.State != inFlight }), g.singly)
}

// provide gives memory to the pieces that have none.
func (g *Gather) provide(pieces []*Piece) {
	const largest = 4 << 20
	for len(pieces) > 0 {
		size, count := 0, 0
		for ; count < len(pieces) && (size == 0 || size+pieces[count].needs <= largest); count++ {
			size += pieces[count].needs
		}
		if size > 0 {
			buffer := g.Allocate(size)
			free := buffer.Bytes()
			for _, p := range pieces[:count] {
				if p.needs > 0 {
					p.Data, p.buffer, free, p.needs = free[:p.needs], buffer, free[p.needs:], 0
				}
			}
		}
		pieces = pieces[count:]
	}
}

// refreshHealth brings the slots' health up to date. It never improves in one gather.
func (g *Gather) refreshHealth() {
	e := g.engine
	for i := range g.health {
		switch disk := g.Seg.ChunkOf(i).Disk; {
		case !e.array.Online(disk):
			g.health[i] = absent
		case g.Seg.Stale(e.array, i):
			g.health[i] = max(g.health[i], outdated)
		case !g.Opts.Thorough && e.array.Stalled(disk):
			g.health[i] = max(g.health[i], slow)
		}
	}
}

// Finish completes the gather, after Start. Each wanted piece ends good or lost.
func (g *Gather) Finish() {
	for {
		g.engine.LoadTables(g.Seg, g.Tables, g.Opts)
		g.await()
		unfinished := false
		for _, t := range g.Tasks {
			if !t.finished {
				g.evaluate(t)
			}
			unfinished = unfinished || !t.finished
		}
		if !unfinished {
			g.checkLate(g.abandoned())
			return
		}
		g.Start()
	}
}

// Run gathers everything that was asked for.
func (g *Gather) Run() {
	g.Start()
	g.Finish()
}

// await waits for the reads that the plans need, and marks late slots as slow.
func (g *Gather) await() {
	for _, issued := range g.pending {
		issued.needed = false
	}
	patient := false
	for _, t := range g.Tasks {
		if t.finished {
			continue
		}
		for p := range t.inputs {
			if p.State == inFlight {
				p.read.needed = true
				patient = patient || g.health[p.Slot] != sound
			}
		}
	}
	// A plan reads an unhealthy slot only when nothing else serves, so such a read
	// is waited for however long it takes.
	if patient {
		g.wait(func(r *diskRead) bool { return r.needed && g.health[r.slot] != sound }, true)
	}
	g.wait(func(r *diskRead) bool { return r.needed }, g.Opts.Thorough)
	for _, issued := range g.pending {
		if issued.needed && !issued.done.Load() {
			g.health[issued.slot] = max(g.health[issued.slot], slow)
		}
	}
}

// evaluate verifies what a task has read, and decodes if all of that is good.
func (g *Gather) evaluate(t *Task) {
	ready := true
	for p := range t.inputs {
		if p.State == inFlight && p.read.done.Load() {
			g.verify(p)
		}
		ready = ready && p.State == Good
	}
	if ready && (t.decode.plan == nil || g.decodeTask(t)) {
		g.conclude(t)
	} else if g.Opts.Speculative && t.hasFaults() {
		t.finished = true
	}
}

func (g *Gather) verify(p *Piece) {
	sums := g.Seg.Slots[p.Slot].Table.Load()
	switch {
	case errors.Is(p.read.err, array.ErrDiskGone) || p.read.err != nil && !g.engine.array.Online(g.Seg.ChunkOf(p.Slot).Disk):
		p.State, g.health[p.Slot] = unread, absent
	case p.read.err != nil && p.read.joined:
		// The bad sector may lie in another piece of the same request.
		p.State, g.singly = unread, true
	case p.read.err != nil:
		p.State, p.unreadable, p.skipped = bad, true, errors.Is(p.read.err, array.ErrPending)
		for at := 0; at < len(p.Data); at += segment.BlockSize {
			p.Faults = append(p.Faults, at)
		}
	case sums != nil:
		if p.State, p.Faults = Good, sums.Mismatches(p.Offset, p.Data); p.Faults != nil {
			p.State = bad
		}
	case g.Seg.Profile.Code.IsData(p.Cell):
		// Data without checksums cannot be trusted.
		p.State = bad
	default:
		// Parity without checksums still serves: what it decodes is checked.
		p.State = Good
	}
}

// conclude ends a task, and deals with the bad blocks that it met.
func (g *Gather) conclude(t *Task) {
	t.finished = true
	if g.Opts.Speculative {
		return
	}
	for _, pieces := range [][]*Piece{t.Wanted, t.helpers} {
		for _, p := range pieces {
			if len(p.Faults) > 0 && g.Seg.Usable(g.engine.array, p.Slot) {
				g.report(p)
			}
		}
	}
}
