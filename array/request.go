package array

import (
	"sync"
	"time"

	"github.com/ecfs/ecfs/array/internal/label"
)

// Op is what a Request does.
type Op uint8

// The operations.
const (
	Read Op = iota
	Write
	WriteDurable // a write, then a flush
	Flush        // covers the writes that completed before it was submitted
	opReserve
)

// Class is the urgency of a Request.
type Class uint8

// The classes, most urgent first.
const (
	Foreground Class = iota // someone is waiting
	Ahead                   // readahead and write-behind
	Background              // upkeep
	classes
)

// Request is one piece of I/O within a chunk. Requests that are outstanding
// together run in any order. One may be reused once its Done has been called.
type Request struct {
	Op     Op
	Class  Class
	Chunk  Chunk // a Flush uses only its Disk
	Offset int64
	Data   [][]byte    // whole blocks
	Hold   []*Buffer   // retained for as long as the kernel may touch Data
	Done   func(error) // called once, perhaps within Submit; must not block
	// Leads has a hard disk serve the request as its sweep reaches the chunk,
	// before the rest of that chunk.
	Leads bool
	// SkipPending is for a reader that has other sources. Rather than stall the
	// disk on a pending range, the read ends with ErrPending.
	SkipPending bool
	// Exact keeps a read from being merged with another across a gap. No one would
	// rewrite a bad sector in the gap, so it would stall the disk at every scrub.
	Exact bool

	start, length int64 // on the device
	place         int64 // in the sweep
	queued        time.Duration
	cost          int64
	older, newer  *Request
}

func (r *Request) end() int64 { return r.start + r.length }

// sweptTo is where the sweep goes on from once r is served. It stops at r's last
// byte, since that of a chunk is the place of the next chunk's leaders.
func (r *Request) sweptTo() int64 {
	if r.place != r.start {
		return r.place
	}
	return r.end() - 1
}

func (r *Request) finish(err error) {
	if r.Done != nil {
		r.Done(err)
	}
}

// Submit queues requests, and never blocks. Those of a disk that leaves service
// finish with ErrDiskGone at once, even if the system call still hangs.
//
// A write that fails has changed the disk's Epoch before Done is called.
func (a *Array) Submit(reqs ...*Request) {
	// Each disk gets its share in one step, so that it can sort and merge them.
	type share struct {
		queue       *queue
		first, last *Request
	}
	shares := make([]share, 0, 16)
	for _, r := range reqs {
		q, err := a.route(r)
		if q == nil {
			r.finish(err)
			continue
		}
		r.newer = nil
		i := len(shares) - 1
		for i >= 0 && shares[i].queue != q {
			i--
		}
		if i < 0 {
			shares = append(shares, share{q, r, r})
		} else {
			shares[i].last.newer, shares[i].last = r, r
		}
	}
	for _, s := range shares {
		s.queue.add(s.first)
	}
}

// route places a request on its device. With no queue, the request is over.
func (a *Array) route(r *Request) (*queue, error) {
	if r.Op > Flush || r.Class >= classes {
		return nil, invalidf("operation %d of class %d", r.Op, r.Class)
	}
	if a.readOnly && (r.Op == Write || r.Op == WriteDurable) {
		return nil, ErrReadOnly
	}
	q := a.queueOf(r.Chunk.Disk)
	if q == nil {
		return nil, ErrDiskGone
	}
	if r.Op == Flush {
		r.start, r.length = 0, 0
		if a.readOnly {
			return nil, nil
		}
		return q, nil
	}
	r.start, r.length = a.chunkStart(r.Chunk)+r.Offset, totalLength(r.Data)
	inside := int64(r.Chunk.Index) < q.disk.chunks.Load() && r.Offset >= 0 && r.Offset <= a.chunkSize-r.length
	if !inside || (r.Offset|r.length)%BlockSize != 0 {
		return nil, invalidf("%d bytes at %d in chunk %d of disk %d", r.length, r.Offset, r.Chunk.Index, r.Chunk.Disk)
	}
	return q, nil
}

func (a *Array) chunkStart(c Chunk) int64 { return label.Margin + int64(c.Index)*a.chunkSize }

// Do submits requests and waits. It returns one error, or nil, for each.
func (a *Array) Do(reqs ...*Request) []error {
	errs := make([]error, len(reqs))
	var outstanding sync.WaitGroup
	outstanding.Add(len(reqs))
	for i, r := range reqs {
		done := r.Done
		r.Done = func(err error) {
			errs[i], r.Done = err, done
			r.finish(err)
			outstanding.Done()
		}
	}
	a.Submit(reqs...)
	outstanding.Wait()
	return errs
}

// FlushWritten flushes, in parallel, each online disk that has completed
// writes since its last flush. A disk that cannot flush is failed.
func (a *Array) FlushWritten() {
	var flushes []*Request
	for _, d := range *a.table.Load() {
		if q := d.serving(); q != nil && q.dirty() {
			flushes = append(flushes, &Request{Op: Flush, Chunk: Chunk{Disk: d.id}})
		}
	}
	a.Do(flushes...)
}
