package readahead

import (
	"sync/atomic"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/chunkpin"
	"github.com/ecfs/ecfs/stripe/internal/gather"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A Batch is a run of stripes that is read ahead, and kept until its bytes have
// been asked for. Whoever first needs it verifies it, so that the bytes are in
// that processor's cache for the copy that follows.
type Batch struct {
	key batchKey
	byterange.Range
	prefetcher *Prefetcher
	weight     int64
	ordered    bool // it is of a file's stream on hard disks
	users      atomic.Int32

	// Guarded by the readahead's lock.
	served   int64
	lastUsed time.Time

	starting atomic.Bool
	started  chan struct{}
	order    submitOrder
	gather   *gather.Gather
	span     gather.Span
	claimed  atomic.Bool
	ready    chan struct{}
}

// A submitOrder says when a batch's reads go to the disks. The kernel sends sequential
// reads concurrently, so batches could reach a hard disk out of order and make it
// seek. Each batch therefore starts its predecessor first.
type submitOrder struct {
	after  *Batch
	tables tableTiming
	// pin is that of the read that asked for the batch. It is held until the batch is started.
	pin *chunkpin.Pin
}

// The segment is named by pointer, since one that was repaired has other chunks.
type batchKey struct {
	seg   *segment.Segment
	index int64
}

// batchBytes is the data in one batch: whole stripes, about 2 MiB.
func batchBytes(p *segment.Profile) int64 { return max(1, 2<<20/p.StripeBytes) * p.StripeBytes }

// start returns once the batch's reads are sent, by this caller or another.
func (b *Batch) start() {
	if !b.starting.CompareAndSwap(false, true) {
		<-b.started
		return
	}
	defer close(b.started)
	if b.order.after != nil {
		b.order.after.start()
	}
	t := b.order
	if b.order = (submitOrder{}); t.tables == beforeData {
		b.prefetcher.fetchTables(b.key.seg, t)
	}
	b.gather = b.prefetcher.engine.NewGather(b.key.seg, gather.Options{Class: array.Ahead, Speculative: true})
	b.span = b.gather.WantRange(b.Range)
	b.gather.Start()
	if t.tables == withData || t.tables == inPassing && b.To >= b.key.seg.Written() {
		b.prefetcher.fetchTables(b.key.seg, t)
	}
}

// Await returns the batch's bytes, verified. The caller holds pin.
func (b *Batch) Await(pin *chunkpin.Pin) gather.Span {
	b.start()
	if b.claimed.CompareAndSwap(false, true) {
		b.gather.Opts.Pin = pin
		b.gather.Finish()
		if b.gather.Decoded > 0 {
			b.prefetcher.recovered(b.key.seg.ID, b.gather.Decoded)
		}
		b.prefetcher.noteUse(b)
		close(b.ready)
	}
	<-b.ready
	return b.span
}

// Release drops one reference to the batch, and frees its memory with the last.
func (b *Batch) Release() {
	if b.users.Add(-1) > 0 {
		return
	}
	if b.gather != nil {
		b.gather.Release()
	}
	b.prefetcher.memory.GiveAhead(b.weight)
}
