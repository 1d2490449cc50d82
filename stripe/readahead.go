package stripe

import (
	"sync"
	"sync/atomic"
	"time"
)

// readahead keeps the batches that have been read ahead. The patterns that call
// for them are followed in predict.go.
type readahead struct {
	store *Store
	count atomic.Int32 // of batches, so that random reads need no lock

	detours detours

	// Guarded by the metadata store's lock.
	files      [16]fileStream
	neighbours [4]neighbourStream
	clock      uint64

	mu      sync.Mutex
	batches map[batchKey]*batch
	sweeper *time.Timer
	closed  bool
}

const (
	// A batch that has been begun and then left for so long may make way.
	abandonedAfter = 200 * time.Millisecond
	// Any batch left for so long is dropped.
	forgottenAfter = 5 * time.Second
)

func newReadahead(s *Store) *readahead {
	return &readahead{store: s, batches: map[batchKey]*batch{}}
}

// add makes a batch to be started, unless it exists or cannot be read yet. It
// reports false if there is no memory for it.
func (ra *readahead) add(started []*batch, key batchKey, t turn) ([]*batch, bool) {
	p := key.seg.profile
	r := Range{key.index * p.batchBytes(), min((key.index+1)*p.batchBytes(), key.seg.stripes.Load()*p.stripeBytes)}
	if r.From >= r.To || key.seg.anyInMemory(int(r.From/p.stripeBytes), int(r.To/p.stripeBytes)) {
		return started, true
	}
	ra.mu.Lock()
	defer ra.mu.Unlock()
	if ra.closed || ra.batches[key] != nil {
		return started, true
	}
	b := &batch{key: key, Range: r, turn: t, store: ra.store, weight: r.To - r.From, lastUsed: time.Now()}
	b.started, b.ready = make(chan struct{}), make(chan struct{})
	// Decoding reads about one cell more for each that is lost.
	b.weight += b.weight * int64(len(ra.store.unusable(key.seg))) / int64(p.columns)
	for !ra.store.memory.tryAhead(b.weight) {
		if !ra.evict() {
			return started, false
		}
	}
	b.users.Store(2)
	ra.batches[key] = b
	ra.count.Add(1)
	if ra.sweeper == nil {
		ra.sweeper = time.AfterFunc(forgottenAfter, ra.sweep)
	}
	return append(started, b), true
}

// find returns the batch that has the first byte of r, for the caller to
// release, and how far into r it reaches. Without one, it returns how far it is
// to the next.
func (ra *readahead) find(seg *segment, r Range) (*batch, int64) {
	if ra.count.Load() == 0 {
		return nil, r.To
	}
	size := seg.profile.batchBytes()
	index := r.From / size
	ra.mu.Lock()
	defer ra.mu.Unlock()
	b := ra.batches[batchKey{seg, index}]
	if b == nil || b.To <= r.From {
		for index++; index*size < r.To && ra.batches[batchKey{seg, index}] == nil; {
			index++
		}
		return nil, min(r.To, index*size)
	}
	end := min(r.To, b.To)
	b.users.Add(1)
	b.served, b.lastUsed = b.served+end-r.From, time.Now()
	if b.served >= b.To-b.From {
		ra.drop(b)
	}
	return b, end
}

func (ra *readahead) drop(b *batch) {
	delete(ra.batches, b.key)
	ra.count.Add(-1)
	b.release()
}

// evict drops the batch that is least likely to be wanted again, if one is.
func (ra *readahead) evict() bool {
	var victim *batch
	begun := 0
	for _, b := range ra.batches {
		if b.served > 0 {
			begun++
			if victim == nil || b.lastUsed.Before(victim.lastUsed) {
				victim = b
			}
		}
	}
	if victim == nil || begun <= len(ra.files) && time.Since(victim.lastUsed) < abandonedAfter {
		return false
	}
	ra.drop(victim)
	return true
}

// sweep gives back the memory of batches that no one came for.
func (ra *readahead) sweep() {
	ra.mu.Lock()
	defer ra.mu.Unlock()
	for _, b := range ra.batches {
		if time.Since(b.lastUsed) >= forgottenAfter {
			ra.drop(b)
		}
	}
	if ra.sweeper = nil; len(ra.batches) > 0 {
		ra.sweeper = time.AfterFunc(forgottenAfter/2, ra.sweep)
	} else {
		ra.detours.forget()
	}
}

func (ra *readahead) close() {
	ra.mu.Lock()
	defer ra.mu.Unlock()
	ra.closed = true
	if ra.sweeper != nil {
		ra.sweeper.Stop()
	}
	for _, b := range ra.batches {
		ra.drop(b)
	}
}
