package gather

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A diskRead is one request to a disk.
type diskRead struct {
	slot   int
	joined bool // it carries several pieces
	needed bool
	err    error
	done   atomic.Bool
}

// readSet tracks the requests that one goroutine has out for a segment.
type readSet struct {
	engine  *Engine
	Seg     *segment.Segment
	class   array.Class
	leads   bool // see array.Request
	exact   bool // see array.Request
	pending []*diskRead
	wake    chan struct{}
	Bytes   int64
}

// stallCheck is how often a waiter asks whether a disk has gone silent.
const stallCheck = 100 * time.Millisecond

func newReadSet(e *Engine, seg *segment.Segment, class array.Class) readSet {
	return readSet{engine: e, Seg: seg, class: class, wake: make(chan struct{}, 1)}
}

// submit sends reads of the pieces to their disks, all at once. Sent singly, a bad
// sector fails only the piece that it is in.
func (r *readSet) submit(pieces []*Piece, singly bool) {
	transfers := make([]segment.Transfer, len(pieces))
	for i, p := range pieces {
		transfers[i] = p.transfer()
		transfers[i].Tag = i
	}
	var requests []*array.Request
	wake := r.wake
	add := func(request *array.Request, carried []segment.Transfer) {
		issued := &diskRead{slot: carried[0].Slot, joined: len(carried) > 1}
		for _, t := range carried {
			pieces[t.Tag].read = issued
			r.Bytes += int64(len(t.Data))
		}
		request.Op, request.Class, request.Leads, request.Chunk = array.Read, r.class, r.leads, r.Seg.ChunkOf(issued.slot)
		request.Exact = r.exact
		request.SkipPending = slices.ContainsFunc(carried, func(t segment.Transfer) bool { return !pieces[t.Tag].lastResort })
		request.Done = func(err error) {
			issued.err = err
			issued.done.Store(true)
			select {
			case wake <- struct{}{}:
			default:
			}
		}
		requests, r.pending = append(requests, request), append(r.pending, issued)
	}
	if singly {
		for i := range transfers {
			segment.RequestsFor(transfers[i:i+1], segment.LargestRead, add)
		}
	} else {
		segment.RequestsFor(transfers, segment.LargestRead, add)
	}
	r.engine.array.Submit(requests...)
}

// wait returns when the needed reads are done. Unless patient, it gives up once
// all that remain are late. Upkeep's reads are late only on a silent disk.
func (r *readSet) wait(needed func(*diskRead) bool, patient bool) {
	var timer *time.Timer
	var deadline time.Time
	var check <-chan time.Time
	for {
		r.pending = slices.DeleteFunc(r.pending, func(issued *diskRead) bool { return issued.done.Load() })
		if !slices.ContainsFunc(r.pending, needed) {
			return
		}
		if timer == nil && !patient {
			patience := r.patience(needed)
			deadline, timer = time.Now().Add(patience), time.NewTimer(min(patience, stallCheck))
			defer timer.Stop()
			check = timer.C
		}
		select {
		case <-r.wake:
		case now := <-check:
			left := deadline.Sub(now)
			if r.class == array.Background {
				left = stallCheck
			}
			if left <= 0 || r.onlyStalled(needed) {
				return
			}
			timer.Reset(min(left, stallCheck))
		}
	}
}

func (r *readSet) patience(needed func(*diskRead) bool) (longest time.Duration) {
	for _, issued := range r.pending {
		if needed(issued) {
			longest = max(longest, r.engine.array.Patience(r.Seg.ChunkOf(issued.slot).Disk))
		}
	}
	return longest
}

func (r *readSet) onlyStalled(needed func(*diskRead) bool) bool {
	return !slices.ContainsFunc(r.pending, func(issued *diskRead) bool {
		return needed(issued) && !issued.done.Load() && !r.engine.array.Stalled(r.Seg.ChunkOf(issued.slot).Disk)
	})
}
