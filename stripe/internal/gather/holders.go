package gather

import (
	"slices"

	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A holderSet is one way to get the tables that are lacking.
type holderSet struct {
	copies []TableCopy
	costs  []uint8 // of its holders, dearest first
}

// better reports whether s has fewer holders than other, or as many and cheaper ones.
func (s holderSet) better(other holderSet) bool {
	if len(s.costs) != len(other.costs) {
		return len(s.costs) < len(other.costs)
	}
	return slices.Compare(s.costs, other.costs) < 0
}

// choose picks a copy of each lacking table. Hard disks seek for each holder,
// so there the fewest holders give all that they have.
func (l *tableLoader) choose(slots []bool, patient bool) []TableCopy {
	offers := make([][]TableCopy, len(slots))
	for holder := range offers {
		offers[holder] = l.offer(holder, patient)
	}
	// Starting at a different slot in each segment spreads the seeks.
	start := int(l.seg.ID % keys.SegmentID(len(slots)))
	best := l.cover(offers, slots, start, false)
	if l.opts.Cost != nil && l.engine.array.Rotational() {
		// The first holder leaves little choice of the others, which may all be dear.
		// So each holder is tried as the first.
		for i := range slots {
			if set := l.cover(offers, slots, (start+i)%len(slots), true); set.better(best) {
				best = set
			}
		}
	}
	return best.copies
}

// offer lists the untried copies of lacking tables that a holder may be asked for.
func (l *tableLoader) offer(holder int, patient bool) (copies []TableCopy) {
	seg, a := l.seg, l.engine.array
	disk := seg.ChunkOf(holder).Disk
	if !a.Online(disk) || !patient && (seg.Stale(a, holder) || a.Stalled(disk) || slices.Contains(l.late, holder)) {
		return nil
	}
	for place, held := range seg.Slots[holder].Holds {
		if h := (TableCopy{holder, place}); held != segment.NoTable && !l.tried[h] && seg.Slots[held].Table.Load() == nil {
			copies = append(copies, h)
		}
	}
	return copies
}

// cover takes, time after time, the holder with most of the slots' tables that are
// still wanted. Ties go to the cheapest, and then to the next from start. If forced,
// it takes start before any other.
func (l *tableLoader) cover(offers [][]TableCopy, slots []bool, start int, forced bool) (set holderSet) {
	covered, rotational := make([]bool, len(slots)), l.engine.array.Rotational()
	owner := func(h TableCopy) uint8 { return l.seg.Slots[h.Holder].Holds[h.place] }
	take := func(holder int) {
		for _, h := range offers[holder] {
			if held := owner(h); !covered[held] && (rotational || slots[held]) {
				covered[held], set.copies = true, append(set.copies, h)
			}
		}
		set.costs = append(set.costs, l.cost(holder))
	}
	if forced {
		take(start)
	}
	for {
		best, most := 0, 0
		for i := range slots {
			holder, wanted := (start+i)%len(slots), 0
			for _, h := range offers[holder] {
				if held := owner(h); slots[held] && !covered[held] {
					wanted++
				}
			}
			if wanted > most || wanted == most && l.cost(holder) < l.cost(best) {
				best, most = holder, wanted
			}
		}
		if most == 0 {
			slices.Sort(set.costs)
			slices.Reverse(set.costs)
			return set
		}
		take(best)
	}
}

func (l *tableLoader) cost(holder int) uint8 {
	if l.opts.Cost == nil {
		return 0
	}
	return l.opts.Cost[holder]
}
