package upkeep

import (
	"cmp"
	"slices"
	"sync"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/headtime"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// repairLoad counts the chunks that each disk has been given to read or write since
// no repair was running. A rebuild ends when its busiest disk does, so the total
// must be balanced; a disk's queue shows only its load at this moment.
type repairLoad struct {
	mu      sync.Mutex // guards the rest
	running int
	chunks  map[array.DiskID]int64
}

// ShareRepair prices a segment's slots so that its repair spares the busiest
// disks. The prices hold for a band at least, so that a hard disk is read in
// long runs or not at all. The caller calls done when the repair ends.
func (u *Runner) ShareRepair(seg *segment.Segment, targets map[int]array.Chunk) (cost []uint8, done func()) {
	load := &u.repairs
	load.mu.Lock()
	defer load.mu.Unlock()
	if load.running++; load.running == 1 {
		load.chunks = map[array.DiskID]int64{}
	}
	for _, chunk := range targets {
		load.chunks[chunk.Disk]++
	}
	n := len(seg.Slots)
	slots, busy := make([]int, n), make([]int64, n)
	for i := range slots {
		disk := seg.ChunkOf(i).Disk
		slots[i] = (i + int(seg.ID%keys.SegmentID(n))) % n
		busy[i] = load.chunks[disk]*u.Array.ChunkSize() + u.Array.Backlog(disk)
	}
	slots = slices.DeleteFunc(slots, func(slot int) bool { return !seg.Usable(u.Array, slot) })
	slices.SortStableFunc(slots, func(a, b int) int { return cmp.Compare(busy[a], busy[b]) })

	// The idlest slots, as many as a decode needs, are cheap, and the others dear.
	// Finer prices would make many more plans to work out and cache.
	cost = slices.Repeat([]uint8{1}, n)
	needed := (len(seg.Order) + seg.Profile.Rows - 1) / seg.Profile.Rows
	for rank, slot := range slots {
		if rank < needed {
			load.chunks[seg.ChunkOf(slot).Disk]++
		} else {
			cost[slot] = 2
		}
	}
	return cost, func() {
		load.mu.Lock()
		defer load.mu.Unlock()
		load.running--
	}
}

// pricesByBand returns a function that gives the prices for each window of a running
// repair, from its first stripe. Segments on the same disks are read one after another,
// so there the disks take turns to rest for a band. Otherwise one would be read without
// a pause, and each seek of its own would hold up the disk that is being written.
func (u *Runner) pricesByBand(v pinnedSegment, cost []uint8) func(stripe int) []uint8 {
	p, priced := v.seg.Profile, -1
	// A code that has a choice of plans saves more by reading few cells.
	rests := u.Array.Rotational() && u.sharesDisks(v) && !headtime.HasChoice(p.Code)
	return func(stripe int) []uint8 {
		band := stripe / p.Geometry.Band()
		if rests && priced >= 0 && band != priced {
			var done func()
			cost, done = u.ShareRepair(v.seg, nil)
			done()
		}
		priced = band
		return cost
	}
}
