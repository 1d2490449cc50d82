// Package readahead notices sequential reading, and fetches what will be read next.
package readahead

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/budget"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/gather"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A Prefetcher keeps the batches that have been read ahead, and follows the
// patterns of reading that call for more.
type Prefetcher struct {
	array     *array.Array
	meta      *metadata.Store
	memory    *budget.Budget
	catalog   *catalog.Catalog
	engine    *gather.Engine
	recovered func(id keys.SegmentID, bytes int64)

	// Streaming, if set, hears of the ranges that long streams are about to read.
	Streaming func(tx *metadata.Tx, ino uint64, r byterange.Range)

	// These belong to Advise, whose callers take turns.
	files      [16]fileStream
	neighbours [4]neighbourStream
	clock      uint64 // counts reads

	count    atomic.Int32   // of batches, so that random reads need no lock
	starters sync.WaitGroup // see Start

	mu      sync.Mutex // guards the rest; nothing waits under it
	batches map[batchKey]*Batch
	expiry  *time.Timer
	closed  bool
}

const (
	// A batch that has been begun and then left for so long may make way.
	abandonedAfter = 200 * time.Millisecond
	// Any batch left for so long is dropped.
	forgottenAfter = 5 * time.Second
)

// New returns a Prefetcher. It tells recovered of bytes that a batch had to decode.
func New(a *array.Array, m *metadata.Store, memory *budget.Budget, c *catalog.Catalog, e *gather.Engine, recovered func(keys.SegmentID, int64)) *Prefetcher {
	return &Prefetcher{array: a, meta: m, memory: memory, catalog: c, engine: e, recovered: recovered, batches: map[batchKey]*Batch{}}
}

// add makes a batch to be started, unless it exists or cannot be read yet. It
// reports false if there is no memory for it.
func (ra *Prefetcher) add(started []*Batch, key batchKey, t submitOrder) ([]*Batch, bool) {
	p := key.seg.Profile
	r := byterange.Range{From: key.index * batchBytes(p), To: min((key.index+1)*batchBytes(p), key.seg.Stripes.Load()*p.StripeBytes)}
	if r.From >= r.To || key.seg.AnyInMemory(int(r.From/p.StripeBytes), int(r.To/p.StripeBytes)) {
		return started, true
	}
	ra.mu.Lock()
	defer ra.mu.Unlock()
	if ra.closed || ra.batches[key] != nil {
		return started, true
	}
	b := &Batch{key: key, Range: r, order: t, ordered: t.tables != withData, prefetcher: ra, weight: r.To - r.From, lastUsed: time.Now()}
	b.started, b.ready = make(chan struct{}), make(chan struct{})
	// Decoding reads about one cell more for each that is lost.
	b.weight += b.weight * int64(len(key.seg.Unusable(ra.array))) / int64(p.Columns)
	for !ra.memory.TryAhead(b.weight) {
		if !ra.evict() {
			return started, false
		}
	}
	b.users.Store(2) // the map, and the read that is to start it
	ra.batches[key] = b
	ra.count.Add(1)
	if ra.expiry == nil {
		ra.expiry = time.AfterFunc(forgottenAfter, ra.expire)
	}
	return append(started, b), true
}

// Find returns the batch that has the first byte of r, for the caller to
// release, and how far into r it reaches. Without one, it returns how far it is
// to the next.
func (ra *Prefetcher) Find(seg *segment.Segment, r byterange.Range) (*Batch, int64) {
	if ra.count.Load() == 0 {
		return nil, r.To
	}
	size := batchBytes(seg.Profile)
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

// noteUse is for a batch whose bytes have just come. However long its reader waited for
// them, it has not abandoned the batch.
func (ra *Prefetcher) noteUse(b *Batch) {
	ra.mu.Lock()
	defer ra.mu.Unlock()
	b.lastUsed = time.Now()
}

func (ra *Prefetcher) drop(b *Batch) {
	delete(ra.batches, b.key)
	ra.count.Add(-1)
	b.Release()
}

// evict drops the least recently used of the batches that a reader has begun, and
// reports whether it did. It spares them while each may still belong to a live
// stream. A batch that no one has begun is never evicted: it is what comes next.
func (ra *Prefetcher) evict() bool {
	var victim *Batch
	begun := 0
	for _, b := range ra.batches {
		// Dropping one that a read still holds would free nothing.
		if b.served > 0 && b.users.Load() == 1 {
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

// expire gives back the memory of batches that no one came for.
func (ra *Prefetcher) expire() {
	ra.mu.Lock()
	defer ra.mu.Unlock()
	for _, b := range ra.batches {
		if time.Since(b.lastUsed) >= forgottenAfter {
			ra.drop(b)
		}
	}
	if ra.expiry = nil; len(ra.batches) > 0 {
		ra.expiry = time.AfterFunc(forgottenAfter/2, ra.expire)
	}
}

// Close drops every batch, and makes no more.
func (ra *Prefetcher) Close() {
	ra.starters.Wait()
	ra.mu.Lock()
	defer ra.mu.Unlock()
	ra.closed = true
	if ra.expiry != nil {
		ra.expiry.Stop()
	}
	for _, b := range ra.batches {
		ra.drop(b)
	}
}
