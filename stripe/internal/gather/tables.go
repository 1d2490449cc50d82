package gather

import (
	"bytes"
	"errors"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/stripe/internal/chunkpin"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A TableCopy is one copy of a slot's checksum table.
type TableCopy struct {
	Holder int // the slot whose chunk it lies in
	place  int // among the tables that end that chunk
}

// tableLoader fetches the checksum tables of a sealed segment from whichever
// chunks hold a good copy.
type tableLoader struct {
	engine  *Engine
	seg     *segment.Segment
	opts    Options
	tried   map[TableCopy]bool
	bad     []TableCopy
	late    []int       // holders
	skipped []TableCopy // in pending ranges
	singly  bool
}

// LoadTables brings in the tables of the slots marked, as far as any copy is
// good. The caller holds opts.Pin.
func (e *Engine) LoadTables(seg *segment.Segment, slots []bool, opts Options) {
	if seg.HasTables(slots) {
		return
	}
	seg.LockTables()
	defer seg.UnlockTables()
	l := tableLoader{engine: e, seg: seg, opts: opts, tried: map[TableCopy]bool{}}
	for _, patient := range []bool{false, true} {
		for l.round(slots, patient) {
		}
		for _, h := range l.skipped {
			l.tried[h] = false
		}
	}
	for _, h := range l.bad {
		if opts.Heal {
			e.array.CountChecksumError(seg.ChunkOf(h.Holder).Disk)
			e.healTable(seg, h, opts.Pin)
		}
	}
}

// round tries one more copy of each table that is lacking. Until it is patient,
// it passes over disks that are slow or missed writes, and over pending ranges.
func (l *tableLoader) round(slots []bool, patient bool) bool {
	seg, size := l.seg, l.seg.Profile.Geometry.TableBytes()
	chosen := l.choose(slots, patient)
	if len(chosen) == 0 {
		return false
	}
	buffer := array.NewBuffer(len(chosen) * size)
	defer buffer.Release()
	pieces := make([]Piece, len(chosen))
	asked := make([]*Piece, len(chosen))
	for i, h := range chosen {
		l.tried[h] = true
		pieces[i] = Piece{Slot: h.Holder, Offset: seg.TableOffset(h.place), Data: buffer.Bytes()[i*size:][:size], buffer: buffer, lastResort: patient}
		asked[i] = &pieces[i]
	}
	set := newReadSet(l.engine, seg, l.opts.Class)
	set.leads = l.opts.TablesSent != nil
	set.submit(asked, l.singly)
	if set.leads {
		l.opts.TablesSent()
	}
	set.wait(func(*diskRead) bool { return true }, patient)
	var late []lateRead
	for i, h := range chosen {
		owner := &seg.Slots[seg.Slots[h.Holder].Holds[h.place]]
		switch read := pieces[i].read; {
		case !read.done.Load():
			// Late: it may be tried again, with patience.
			l.tried[h] = false
			l.late, late = append(l.late, h.Holder), append(late, lateTable(&pieces[i], owner))
		case read.err == nil && segment.Checksums(pieces[i].Data).Hash() == owner.Hash:
			good := segment.Checksums(bytes.Clone(pieces[i].Data))
			owner.Table.Store(&good)
		case read.err != nil && read.joined:
			// The bad sector may lie in its neighbour.
			l.tried[h], l.singly = false, true
		case errors.Is(read.err, array.ErrPending):
			l.skipped = append(l.skipped, h)
		case seg.Usable(l.engine.array, h.Holder):
			l.bad = append(l.bad, h)
		}
	}
	set.checkLate(late)
	return true
}

// healTable rewrites a bad copy of a table, if a good one is in memory.
func (e *Engine) healTable(seg *segment.Segment, h TableCopy, pin *chunkpin.Pin) *segment.WriteGroup {
	good := seg.Slots[seg.Slots[h.Holder].Holds[h.place]].Table.Load()
	if good == nil {
		return nil
	}
	return e.heal(seg, h.Holder, seg.TableOffset(h.place), *good, pin)
}

// LoadTablesLater loads all of a segment's tables in the background, and then calls
// done. The caller holds opts.Pin.
func (e *Engine) LoadTablesLater(seg *segment.Segment, opts Options, done func()) {
	opts.Heal = opts.Heal && !e.readOnly
	opts.Pin.Ref()
	e.background.Go(func() {
		defer opts.Pin.Unref()
		defer done()
		e.LoadTables(seg, seg.EverySlot(), opts)
	})
}
