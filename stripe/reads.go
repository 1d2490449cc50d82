package stripe

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/ecfs/ecfs/array"
)

// A read is one request to a disk.
type read struct {
	slot   int
	joined bool // it carries several pieces
	needed bool
	err    error
	done   atomic.Bool
}

// reads tracks the requests that one goroutine has out for a segment.
type reads struct {
	store   *Store
	seg     *segment
	class   array.Class
	leads   bool
	exact   bool // see array.Request
	pending []*read
	wake    chan struct{}
	bytes   int64
}

// stallCheck is how often a waiter asks whether a disk has gone silent.
const stallCheck = 100 * time.Millisecond

func newReads(s *Store, seg *segment, class array.Class) reads {
	return reads{store: s, seg: seg, class: class, wake: make(chan struct{}, 1)}
}

// submit sends the transfers to their disks, all at once. Sent singly, a bad
// sector fails only the piece that it is in.
func (r *reads) submit(transfers []transfer, singly bool) {
	var requests []*array.Request
	wake := r.wake
	add := func(request *array.Request, carried []transfer) {
		issued := &read{slot: carried[0].slot, joined: len(carried) > 1}
		for _, t := range carried {
			t.piece.read = issued
			r.bytes += int64(len(t.data))
		}
		request.Op, request.Class, request.Leads, request.Chunk = array.Read, r.class, r.leads, r.seg.chunkOf(issued.slot)
		request.Exact = r.exact
		request.SkipPending = slices.ContainsFunc(carried, func(t transfer) bool { return !t.piece.lastResort })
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
			requestsFor(transfers[i:i+1], largestRead, add)
		}
	} else {
		requestsFor(transfers, largestRead, add)
	}
	r.store.array.Submit(requests...)
}

// wait returns when the needed reads are done. Unless patient, it gives up once
// all that remain are late. Upkeep's reads are late only on a silent disk.
func (r *reads) wait(needed func(*read) bool, patient bool) {
	var timer *time.Timer
	var deadline time.Time
	var check <-chan time.Time
	for {
		r.pending = slices.DeleteFunc(r.pending, func(issued *read) bool { return issued.done.Load() })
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

func (r *reads) patience(needed func(*read) bool) (longest time.Duration) {
	for _, issued := range r.pending {
		if needed(issued) {
			longest = max(longest, r.store.array.Patience(r.seg.chunkOf(issued.slot).Disk))
		}
	}
	return longest
}

func (r *reads) onlyStalled(needed func(*read) bool) bool {
	return !slices.ContainsFunc(r.pending, func(issued *read) bool {
		return needed(issued) && !issued.done.Load() && !r.store.array.Stalled(r.seg.chunkOf(issued.slot).Disk)
	})
}
