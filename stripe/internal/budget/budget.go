// Package budget bounds the memory that holds file data.
package budget

import "sync"

// Budget shares the memory for data among writing, readahead and upkeep.
type Budget struct {
	Limit int64

	// mu guards the rest. Waiters sleep on freed, which releases it.
	mu      sync.Mutex
	freed   *sync.Cond
	dirty   int64 // full stripes that are not yet on the disks
	waiting int64 // those of them that have writes still to be sent
	ahead   int64
	upkeep  int64
	kept    int64 // by growing files: see TryKeep
	wide    int64 // see Widen
	// Upkeep gets memory first come, first served, so a job's reads stay in disk order.
	queued, served uint64
}

// Fast disks need little in flight, and a small ring of buffers stays in the
// processor's cache.
const solidStateWindow = 32 << 20

func New(limit int64) *Budget {
	b := &Budget{Limit: limit}
	b.freed = sync.NewCond(&b.mu)
	return b
}

// Gathering is how much a writer gathers before the disks get it.
type Gathering int

const (
	Briefly    Gathering = iota // for disks that do not seek
	InRuns                      // for hard disks
	WholeBands                  // for hard disks, where a stripe is spread over its band
)

// GatheringFor returns what suits the disks and the layout.
func GatheringFor(rotational, laned bool) Gathering {
	switch {
	case !rotational:
		return Briefly
	case laned:
		return WholeBands
	}
	return InRuns
}

// window is how much writing may hold. For hard disks it needs mu.
func (b *Budget) window(how Gathering) int64 {
	switch how {
	case WholeBands:
		// One band fills while the one before it is written.
		return b.besideRuns(b.Limit * 15 / 16)
	case InRuns:
		// With the default memory, a band of 128 MiB fills before writing is crowded.
		return b.besideRuns(b.Limit * 9 / 16)
	default:
		return min(b.Limit/2, solidStateWindow)
	}
}

// AheadWindow is how far reading may run ahead. Hard disks get room for whole
// segments, which saves seeks and reaches the disks that the next ones lie on.
func (b *Budget) AheadWindow(rotational bool) int64 {
	if rotational {
		b.mu.Lock()
		defer b.mu.Unlock()
		return (b.Limit - b.kept) * 3 / 4
	}
	return b.window(Briefly)
}

func (b *Budget) used() int64 { return b.dirty + b.ahead + b.upkeep + b.kept }

// Throttle makes a writer wait while too many stripes are in memory. It waits only
// if some have all their writes in flight, since nothing else would free memory.
func (b *Budget) Throttle(how Gathering) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.dirty > b.waiting && (b.dirty > b.window(how) || b.used() > b.Limit && b.dirty > b.window(how)/8) {
		b.freed.Wait()
	}
}

// Filled counts a full stripe. It reports whether memory is so short that the writes
// being held back should be sent now.
func (b *Budget) Filled(size int64, how Gathering) (crowded bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.dirty += size
	b.waiting += size
	return b.crowded(how)
}

// Crowded is what Filled would report now.
func (b *Budget) Crowded(how Gathering) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.crowded(how)
}

func (b *Budget) crowded(how Gathering) bool {
	most := b.window(how) * 3 / 4
	if b.wide > 0 {
		// Several heads take turns, so less room is needed for the writes in flight.
		most = b.window(how) * 7 / 8
	}
	return b.waiting > most || b.used() > b.Limit && b.waiting > b.Limit/8
}

// Sent counts stripes whose last write is on its way.
func (b *Budget) Sent(size int64) { b.give(&b.waiting, size) }

// Stored counts stripes that have left memory.
func (b *Budget) Stored(size int64) { b.give(&b.dirty, size) }

// TryAhead takes memory for readahead, which never waits.
func (b *Budget) TryAhead(size int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.used()+size > b.Limit || b.ahead+size > b.Limit*13/16 {
		return false
	}
	b.ahead += size
	return true
}

func (b *Budget) GiveAhead(size int64) { b.give(&b.ahead, size) }

// TakeUpkeep waits for memory. The first taker always gets it, so that upkeep
// is never starved.
func (b *Budget) TakeUpkeep(size int64) {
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

// TryUpkeep takes memory without waiting. A caller that holds some already must use
// it, or two such callers could wait for each other.
func (b *Budget) TryUpkeep(size int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.queued != b.served || !b.roomForUpkeep(size) {
		return false
	}
	b.upkeep += size
	return true
}

func (b *Budget) roomForUpkeep(size int64) bool { return b.used()+size <= b.Limit }

func (b *Budget) GiveUpkeep(size int64) { b.give(&b.upkeep, size) }

func (b *Budget) give(account *int64, size int64) {
	b.mu.Lock()
	*account -= size
	b.mu.Unlock()
	b.freed.Broadcast()
}
