package stripe

import (
	"cmp"
	"slices"
	"sync"

	"github.com/ecfs/ecfs/array"
)

// repairLoad counts the chunks that each disk has been given to read or write
// since repairs last rested. A rebuild ends when its busiest disk does, and a
// disk's queue tells only of the next moment.
type repairLoad struct {
	mu      sync.Mutex
	running int
	chunks  map[array.DiskID]int64
}

// shareRepair prices a segment's slots so that its repair spares the busiest
// disks. The prices hold for the whole segment, so that a hard disk is read in
// one run or not at all. The caller calls done when the repair ends.
func (s *Store) shareRepair(seg *segment, targets map[int]array.Chunk) (cost []uint8, done func()) {
	load := &s.repairs
	load.mu.Lock()
	defer load.mu.Unlock()
	if load.running++; load.running == 1 {
		load.chunks = map[array.DiskID]int64{}
	}
	for _, chunk := range targets {
		load.chunks[chunk.Disk]++
	}
	n := len(seg.slots)
	slots, busy := make([]int, n), make([]int64, n)
	for i := range slots {
		disk := seg.chunkOf(i).Disk
		slots[i] = (i + int(seg.id%SegmentID(n))) % n
		busy[i] = load.chunks[disk]*s.array.ChunkSize() + s.array.Backlog(disk)
	}
	slots = slices.DeleteFunc(slots, func(slot int) bool { return !s.usable(seg, slot) })
	slices.SortStableFunc(slots, func(a, b int) int { return cmp.Compare(busy[a], busy[b]) })

	// Two prices keep the plans few: the busiest slots, that a repair can spare.
	cost = slices.Repeat([]uint8{1}, n)
	needed := (len(seg.order) + seg.profile.rows - 1) / seg.profile.rows
	for rank, slot := range slots {
		if rank < needed {
			load.chunks[seg.chunkOf(slot).Disk]++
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
