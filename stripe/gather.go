package stripe

import (
	"errors"
	"slices"

	"github.com/ecfs/ecfs/array"
)

// A gather gets verified bytes of one segment's cells, for every kind of
// reader. It works in rounds: plan each stripe around what is known to be
// unavailable, send all reads at once, verify, decode. What goes wrong in a
// round is planned around in the next.
type gather struct {
	reads
	how     manner
	tasks   []*task
	buffers []*array.Buffer
	health  []health // of each slot
	tables  []bool   // slots whose checksums are needed
	cells   [][]byte // for the decoder
	singly  bool     // a request that joined pieces has failed
	late    []lateRead

	decoded int64 // bytes
	bad     []badRun
	spoiled bool // decoded parity disagrees with its checksum
}

// A manner says how to gather.
type manner struct {
	class array.Class
	stay  *era    // the era that the gatherer visits
	cost  []uint8 // of reading each slot; nil if all are alike
	heal  bool    // count bad blocks, and rewrite them
	// With leading set, checksums are read before the data of their chunks. It is
	// called each time that their reads have been sent.
	leading func()
	// Readahead may touch stripes that hold nothing live, where a bad block means
	// nothing. It leaves bad blocks to an exact read.
	speculative bool
	// A scrub needs a verdict on each block, so it waits for slow disks.
	thorough bool
}

// health orders slots by how willingly they are read.
type health uint8

const (
	sound health = iota
	slow
	outdated // it missed writes, but some of its blocks may verify
	absent
)

// A task covers the same bytes of some cells of one stripe.
type task struct {
	stripe   int
	from, to int // within each cell
	wanted   []*piece
	helpers  []*piece // read only to decode
	accepts  health   // the worst kind of slot that it will read
	decode   decoding
	finished bool
}

type pieceState uint8

const (
	unread pieceState = iota
	reading
	good
	bad
	lost // wanted, and past decoding
)

// A piece is a task's bytes of one cell.
type piece struct {
	cell       int
	slot       int
	offset     int64 // in the chunk
	data       []byte
	buffer     *array.Buffer
	read       *read
	state      pieceState
	needs      int // bytes of memory that it is waiting for
	unreadable bool
	skipped    bool    // it lies in a pending range, and counts as bad without being read
	lastResort bool    // it is read even there, since nothing else serves
	faults     []int   // offsets in data of the blocks that were bad on the disk
	gaps       []Range // of data that stays unknown, when only part of it is lost
}

// A badRun is blocks that a disk returned wrong, or not at all.
type badRun struct {
	slot   int
	blocks int
	repair *writeGroup // nil if none was made
}

func (p *piece) transfer() transfer {
	return transfer{slot: p.slot, offset: p.offset, data: p.data, buffer: p.buffer, piece: p}
}

func (s *Store) newGather(seg *segment, how manner) *gather {
	g := &gather{reads: newReads(s, seg, how.class), how: how, health: make([]health, len(seg.slots)), tables: make([]bool, len(seg.slots))}
	g.how.heal, g.exact = how.heal && !s.readOnly, how.thorough
	return g
}

// allocate returns memory that lives as long as the gather.
func (g *gather) allocate(size int) *array.Buffer {
	buffer := array.NewBuffer(size)
	g.buffers = append(g.buffers, buffer)
	return buffer
}

func (g *gather) release() {
	for _, buffer := range g.buffers {
		buffer.Release()
	}
	g.buffers = nil
}

func (g *gather) newTask(stripe, from, to int) *task {
	t := &task{stripe: stripe, from: from, to: to}
	g.tasks = append(g.tasks, t)
	return t
}

// locate sets p to a task's bytes of a cell.
func (g *gather) locate(p *piece, t *task, cell int) *piece {
	p.cell = cell
	p.slot, p.offset = g.seg.profile.geometry.Place(t.stripe, cell)
	p.offset += int64(t.from)
	return p
}

// wantCells asks for whole cells of several stripes, and returns the tasks.
func (g *gather) wantCells(stripes []int, cellsOf func(stripe int) []int) []*task {
	size := g.seg.profile.cell
	tasks := make([]*task, len(stripes))
	for i, stripe := range stripes {
		t, cells := g.newTask(stripe, 0, size), cellsOf(stripe)
		pieces := make([]piece, len(cells))
		for j, cell := range cells {
			t.wanted = append(t.wanted, g.locate(&pieces[j], t, cell))
		}
		tasks[i] = t
	}
	return tasks
}

// start plans the unfinished tasks and sends their reads. It does not wait.
func (g *gather) start() {
	g.survey()
	var fresh []*piece
	for _, t := range g.tasks {
		if !t.finished {
			fresh = g.plan(t, fresh)
		}
	}
	g.provide(fresh)
	transfers := make([]transfer, 0, len(fresh))
	for _, p := range fresh {
		if p.state == reading {
			transfers = append(transfers, p.transfer())
		}
	}
	g.submit(transfers, g.singly)
}

// provide gives memory to the pieces that have none.
func (g *gather) provide(pieces []*piece) {
	const largest = 4 << 20
	for len(pieces) > 0 {
		size, count := 0, 0
		for ; count < len(pieces) && (size == 0 || size+pieces[count].needs <= largest); count++ {
			size += pieces[count].needs
		}
		if size > 0 {
			buffer := g.allocate(size)
			free := buffer.Bytes()
			for _, p := range pieces[:count] {
				if p.needs > 0 {
					p.data, p.buffer, free, p.needs = free[:p.needs], buffer, free[p.needs:], 0
				}
			}
		}
		pieces = pieces[count:]
	}
}

// survey brings the slots' health up to date. It never improves in one gather.
func (g *gather) survey() {
	s := g.store
	for i := range g.health {
		switch disk := g.seg.chunkOf(i).Disk; {
		case !s.array.Online(disk):
			g.health[i] = absent
		case s.stale(g.seg, i):
			g.health[i] = max(g.health[i], outdated)
		case !g.how.thorough && s.array.Stalled(disk):
			g.health[i] = max(g.health[i], slow)
		}
	}
}

// finish completes the gather, after start. Each wanted piece ends good or lost.
func (g *gather) finish() {
	for {
		g.store.loadTables(g.seg, g.tables, g.how)
		g.await()
		unfinished := false
		for _, t := range g.tasks {
			if !t.finished {
				g.settle(t)
			}
			unfinished = unfinished || !t.finished
		}
		if !unfinished {
			g.checkLate(g.abandoned())
			return
		}
		g.start()
	}
}

// run gathers everything that was asked for.
func (g *gather) run() {
	g.start()
	g.finish()
}

// await waits for the reads that the plans need, and marks late slots as slow.
func (g *gather) await() {
	for _, issued := range g.pending {
		issued.needed = false
	}
	patient := false
	for _, t := range g.tasks {
		if t.finished {
			continue
		}
		for p := range t.inputs {
			if p.state == reading {
				p.read.needed = true
				patient = patient || g.health[p.slot] != sound
			}
		}
	}
	if patient {
		g.wait(func(r *read) bool { return r.needed && g.health[r.slot] != sound }, true)
	}
	g.wait(func(r *read) bool { return r.needed }, g.how.thorough)
	for _, issued := range g.pending {
		if issued.needed && !issued.done.Load() {
			g.health[issued.slot] = max(g.health[issued.slot], slow)
		}
	}
}

// inputs lists the pieces that the task's plan reads.
func (t *task) inputs(yield func(*piece) bool) {
	pieces := t.wanted
	if t.decode.plan != nil {
		pieces = t.decode.inputs
	}
	for _, p := range pieces {
		if p.state != lost && !yield(p) {
			return
		}
	}
}

// settle verifies what a task has read, and decodes if all of that is good.
func (g *gather) settle(t *task) {
	ready := true
	for p := range t.inputs {
		if p.state == reading && p.read.done.Load() {
			g.verify(p)
		}
		ready = ready && p.state == good
	}
	if ready && (t.decode.plan == nil || g.decodeTask(t)) {
		g.conclude(t)
	} else if g.how.speculative && t.hasFaults() {
		t.finished = true
	}
}

func (t *task) hasFaults() bool {
	faulty := func(p *piece) bool { return len(p.faults) > 0 }
	return slices.ContainsFunc(t.wanted, faulty) || slices.ContainsFunc(t.helpers, faulty)
}

func (g *gather) verify(p *piece) {
	sums := g.seg.slots[p.slot].table.Load()
	switch {
	case errors.Is(p.read.err, array.ErrDiskGone) || p.read.err != nil && !g.store.array.Online(g.seg.chunkOf(p.slot).Disk):
		p.state, g.health[p.slot] = unread, absent
	case p.read.err != nil && p.read.joined:
		p.state, g.singly = unread, true
	case p.read.err != nil:
		p.state, p.unreadable, p.skipped = bad, true, errors.Is(p.read.err, array.ErrPending)
		for at := 0; at < len(p.data); at += blockSize {
			p.faults = append(p.faults, at)
		}
	case sums != nil:
		if p.state, p.faults = good, sums.mismatches(p.offset, p.data); p.faults != nil {
			p.state = bad
		}
	case g.seg.profile.code.IsData(p.cell):
		p.state = bad
	default:
		// Parity without checksums still serves: what it decodes is checked.
		p.state = good
	}
}

// conclude ends a task, and deals with the bad blocks that it met.
func (g *gather) conclude(t *task) {
	t.finished = true
	if g.how.speculative {
		return
	}
	for _, pieces := range [][]*piece{t.wanted, t.helpers} {
		for _, p := range pieces {
			if len(p.faults) > 0 && g.store.usable(g.seg, p.slot) {
				g.report(p)
			}
		}
	}
}
