package stripe

import "sync"

// budget shares the memory for data among writing, readahead and upkeep.
type budget struct {
	limit int64

	mu      sync.Mutex
	freed   *sync.Cond
	dirty   int64 // full stripes that are not yet on the disks
	waiting int64 // those of them that have writes still to be sent
	ahead   int64
	upkeep  int64
	// Takers of upkeep are served in turn, which keeps a job in disk order.
	queued, served uint64
}

// Fast disks need little in flight, and a small ring of buffers stays in the
// processor's cache.
const solidStateWindow = 32 << 20

func newBudget(limit int64) *budget {
	b := &budget{limit: limit}
	b.freed = sync.NewCond(&b.mu)
	return b
}

// window is how much writing may hold.
func (b *budget) window(rotational bool) int64 {
	if rotational {
		return b.limit / 2
	}
	return min(b.limit/2, solidStateWindow)
}

// aheadWindow is how far reading may run ahead. Hard disks get room for whole
// segments, which saves seeks and reaches the disks that the next ones lie on.
func (b *budget) aheadWindow(rotational bool) int64 {
	if rotational {
		return b.limit * 3 / 4
	}
	return b.window(false)
}

func (b *budget) used() int64 { return b.dirty + b.ahead + b.upkeep }

// throttle holds a writer back for as long as writes in flight will make room.
func (b *budget) throttle(rotational bool) {
	window := b.window(rotational)
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.dirty > b.waiting && (b.dirty > window || b.used() > b.limit && b.dirty > window/8) {
		b.freed.Wait()
	}
}

// filled counts a full stripe, and reports whether too much is being held back.
func (b *budget) filled(size int64, rotational bool) (crowded bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.dirty += size
	b.waiting += size
	return b.waiting > b.window(rotational)*3/4 || b.used() > b.limit && b.waiting > b.limit/8
}

// sent counts stripes whose last write is on its way.
func (b *budget) sent(size int64) { b.give(&b.waiting, size) }

// stored counts stripes that have left memory.
func (b *budget) stored(size int64) { b.give(&b.dirty, size) }

// tryAhead takes memory for readahead, which never waits.
func (b *budget) tryAhead(size int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.used()+size > b.limit || b.ahead+size > b.limit*13/16 {
		return false
	}
	b.ahead += size
	return true
}

func (b *budget) giveAhead(size int64) { b.give(&b.ahead, size) }

// takeUpkeep waits for memory. The first taker always gets it, so that upkeep
// is never starved.
func (b *budget) takeUpkeep(size int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	ticket := b.queued
	b.queued++
	for ticket != b.served || b.upkeep > 0 && !b.roomForUpkeep(size) {
		b.freed.Wait()
	}
	b.served++
	b.upkeep += size
	b.freed.Broadcast()
}

// tryUpkeep is for a taker that holds some already, and so must not wait.
func (b *budget) tryUpkeep(size int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.queued != b.served || !b.roomForUpkeep(size) {
		return false
	}
	b.upkeep += size
	return true
}

func (b *budget) roomForUpkeep(size int64) bool { return b.used()+size <= b.limit }

func (b *budget) giveUpkeep(size int64) { b.give(&b.upkeep, size) }

func (b *budget) give(account *int64, size int64) {
	b.mu.Lock()
	*account -= size
	b.mu.Unlock()
	b.freed.Broadcast()
}
