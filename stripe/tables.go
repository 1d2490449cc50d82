package stripe

import (
	"bytes"
	"errors"
	"slices"

	"github.com/ecfs/ecfs/array"
)

// A holding is one copy of a slot's checksum table.
type holding struct{ holder, place int }

// tableLoader fetches the checksum tables of a sealed segment from whichever
// chunks hold a good copy.
type tableLoader struct {
	store   *Store
	seg     *segment
	how     manner
	tried   map[holding]bool
	bad     []holding
	late    []int     // holders
	skipped []holding // in pending ranges
	singly  bool
}

// hasTables reports whether the slots' tables are all in memory.
func (seg *segment) hasTables(slots []bool) bool {
	for i, wanted := range slots {
		if wanted && seg.slots[i].table.Load() == nil {
			return false
		}
	}
	return true
}

// loadTables brings in the tables of the slots marked, as far as any copy is
// good. The caller is a visitor of how.stay.
func (s *Store) loadTables(seg *segment, slots []bool, how manner) {
	if seg.hasTables(slots) {
		return
	}
	seg.loading <- struct{}{}
	defer func() { <-seg.loading }()
	l := tableLoader{store: s, seg: seg, how: how, tried: map[holding]bool{}}
	for _, patient := range []bool{false, true} {
		for l.round(slots, patient) {
		}
		for _, h := range l.skipped {
			l.tried[h] = false
		}
	}
	for _, h := range l.bad {
		if how.heal {
			s.array.CountChecksumError(seg.chunkOf(h.holder).Disk)
			s.healTable(seg, h, how.stay)
		}
	}
}

// round tries one more copy of each table that is lacking. Until it is patient,
// it passes over disks that are slow or missed writes, and over pending ranges.
func (l *tableLoader) round(slots []bool, patient bool) bool {
	seg, size := l.seg, l.seg.profile.geometry.TableBytes()
	chosen := l.choose(slots, patient)
	if len(chosen) == 0 {
		return false
	}
	buffer := array.NewBuffer(len(chosen) * size)
	defer buffer.Release()
	pieces := make([]piece, len(chosen))
	transfers := make([]transfer, len(chosen))
	for i, h := range chosen {
		l.tried[h] = true
		pieces[i] = piece{slot: h.holder, offset: seg.tableOffset(h.place), data: buffer.Bytes()[i*size:][:size], buffer: buffer, lastResort: patient}
		transfers[i] = pieces[i].transfer()
	}
	reads := newReads(l.store, seg, l.how.class)
	reads.leads = l.how.leading != nil
	reads.submit(transfers, l.singly)
	if reads.leads {
		l.store.ahead.detours.count(seg, chosen)
		l.how.leading()
	}
	reads.wait(func(*read) bool { return true }, patient)
	var late []lateRead
	for i, h := range chosen {
		owner := &seg.slots[seg.slots[h.holder].holds[h.place]]
		switch read := pieces[i].read; {
		case !read.done.Load():
			// Late: it may be tried again, with patience.
			l.tried[h] = false
			l.late, late = append(l.late, h.holder), append(late, lateTable(&pieces[i], owner))
		case read.err == nil && table(pieces[i].data).hash() == owner.hash:
			good := table(bytes.Clone(pieces[i].data))
			owner.table.Store(&good)
		case read.err != nil && read.joined:
			// The bad sector may lie in its neighbour.
			l.tried[h], l.singly = false, true
		case errors.Is(read.err, array.ErrPending):
			l.skipped = append(l.skipped, h)
		case l.store.usable(seg, h.holder):
			l.bad = append(l.bad, h)
		}
	}
	reads.checkLate(late)
	return true
}

// choose picks a copy of each lacking table. Hard disks seek for each holder,
// so there the fewest holders give all that they have.
func (l *tableLoader) choose(slots []bool, patient bool) (chosen []holding) {
	seg, s := l.seg, l.store
	covered := make([]bool, len(slots))
	offers := func(holder int, all bool) (found []holding) {
		disk := seg.chunkOf(holder).Disk
		if !s.array.Online(disk) || !patient && (s.stale(seg, holder) || s.array.Stalled(disk) || slices.Contains(l.late, holder)) {
			return nil
		}
		for place, held := range seg.slots[holder].holds {
			h := holding{holder, place}
			if held != noTable && (all || slots[held]) && !covered[held] && !l.tried[h] && seg.slots[held].table.Load() == nil {
				found = append(found, h)
			}
		}
		return found
	}
	for {
		best, most := 0, 0
		for i := range seg.slots {
			// Starting at a different slot in each segment spreads the seeks.
			holder := (i + int(seg.id%SegmentID(len(slots)))) % len(slots)
			n := len(offers(holder, false))
			if n > most || n == most && l.how.cost != nil && l.how.cost[holder] < l.how.cost[best] {
				best, most = holder, n
			}
		}
		if most == 0 {
			return chosen
		}
		for _, h := range offers(best, s.array.Rotational()) {
			covered[seg.slots[best].holds[h.place]] = true
			chosen = append(chosen, h)
		}
	}
}

// healTable rewrites a bad copy of a table, if a good one is in memory.
func (s *Store) healTable(seg *segment, h holding, stay *era) *writeGroup {
	good := seg.slots[seg.slots[h.holder].holds[h.place]].table.Load()
	if good == nil {
		return nil
	}
	return s.heal(seg, h.holder, seg.tableOffset(h.place), *good, stay)
}
