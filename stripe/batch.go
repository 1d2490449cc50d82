package stripe

import (
	"sync/atomic"
	"time"

	"github.com/ecfs/ecfs/array"
)

// A batch is a run of stripes that is read ahead, and kept until its bytes have
// been asked for. Whoever first needs it verifies it, so that the bytes are in
// that processor's cache for the copy that follows.
type batch struct {
	key batchKey
	Range
	store  *Store
	weight int64
	users  atomic.Int32

	// Guarded by the readahead's lock.
	served   int64
	lastUsed time.Time

	starting atomic.Bool
	started  chan struct{}
	turn     turn
	gather   *gather
	span     span
	claimed  atomic.Bool
	ready    chan struct{}
}

// A turn keeps a stream's requests in the order that spares hard disks a seek,
// although the kernel's reads that call for them race each other.
type turn struct {
	after *batch
	// tablesLead has a hard disk fetch the checksums first, although they lie past the data.
	tablesLead bool
	// The reader that advised the batch visits this era until it is started.
	stay *era
}

// The segment is named by pointer, since one that was repaired has other chunks.
type batchKey struct {
	seg   *segment
	index int64
}

// batchBytes is the data in one batch: whole stripes, about 2 MiB.
func (p *profile) batchBytes() int64 { return max(1, 2<<20/p.stripeBytes) * p.stripeBytes }

// start returns once the batch's reads are sent, by this caller or another.
func (b *batch) start() {
	if !b.starting.CompareAndSwap(false, true) {
		<-b.started
		return
	}
	defer close(b.started)
	if b.turn.after != nil {
		b.turn.after.start()
	}
	t := b.turn
	if b.turn = (turn{}); t.tablesLead {
		b.store.fetchTables(b.key.seg, t)
	}
	b.gather = b.store.newGather(b.key.seg, manner{class: array.Ahead, speculative: true})
	b.span = b.gather.wantRange(b.Range)
	b.gather.start()
	if !t.tablesLead {
		b.store.fetchTables(b.key.seg, t)
	}
}

// await returns the batch's bytes, to a visitor of stay.
func (b *batch) await(stay *era) span {
	b.start()
	if b.claimed.CompareAndSwap(false, true) {
		b.gather.how.stay = stay
		b.gather.finish()
		if b.gather.decoded > 0 {
			b.store.observer.Recovered(b.key.seg.id, b.gather.decoded)
		}
		close(b.ready)
	}
	<-b.ready
	return b.span
}

func (b *batch) release() {
	if b.users.Add(-1) > 0 {
		return
	}
	if b.gather != nil {
		b.gather.release()
	}
	b.store.memory.giveAhead(b.weight)
}
