package array

import (
	"errors"
	"fmt"
	"syscall"
	"time"
)

// call is one system call, and the requests that it serves. Those may be ended
// and reused while it hangs, so it works from its own copy of them.
type call struct {
	op      Op
	class   Class
	active  bool
	reqs    []*Request
	started time.Duration
	cost    int64
	covers  uint64    // for a flush: the writes completed before it
	reading byteRange // for a read: what the disk was last asked for

	pieces []piece
	bufs   [][]byte
	holds  []*Buffer
}

// piece is one request's part of a call.
type piece struct {
	start, length int64
	from, to      int // in bufs
	skipPending   bool
	err           error
	deferred      bool // a durable write, now waiting for its flush
}

func (q *queue) work(c *call) {
	q.mu.Lock()
	q.roused--
	for !q.stopped {
		now := q.now()
		if !q.take(c, now) {
			q.sleepers++
			q.wake.Wait()
			q.roused--
			continue
		}
		q.rouse(now)
		q.mu.Unlock()
		q.perform(c)
		q.mu.Lock()
		q.complete(c, q.now())
		q.mu.Unlock()
		c.deliver()
		q.mu.Lock()
	}
	q.workers--
	last := q.workers == 0
	q.mu.Unlock()
	if last {
		q.release()
	}
}

// begin copies out of c.reqs all that the system call needs.
func (q *queue) begin(c *call, now time.Duration) {
	var discard []byte
	position := c.reqs[0].start
	c.cost = callCost
	for _, r := range c.reqs {
		c.holds = append(c.holds, r.Hold...)
		if c.op == Flush {
			c.pieces = append(c.pieces, piece{})
			continue
		}
		if gap := r.start - position; gap > 0 {
			if discard == nil {
				buffer := NewBuffer(int(q.tuning.maxGap))
				discard, c.holds = buffer.Bytes(), append(c.holds, buffer)
			}
			c.bufs = append(c.bufs, discard[:gap])
		}
		from := len(c.bufs)
		c.bufs = append(c.bufs, r.Data...)
		c.pieces = append(c.pieces, piece{start: r.start, length: r.length, from: from, to: len(c.bufs), skipPending: r.SkipPending})
		c.cost += r.end() - position
		position = r.end()
	}
	c.active, c.started, c.reading = true, now, c.extent()
	q.noteStart(c, now)
}

func (q *queue) perform(c *call) {
	first, counters := &c.pieces[0], &q.disk.counters
	var err error
	switch c.op {
	case Read:
		q.performRead(c)
		return
	case opReserve:
		first.err = q.dev.(Reserver).Reserve(first.start, first.length)
		return
	case opDiscard:
		first.err = q.dev.(Discarder).Discard(first.start, first.length)
		return
	case Flush:
		counters.flushes.Add(1)
		err = q.dev.Flush()
	default:
		counters.writes.Add(1)
		counters.writtenBytes.Add(uint64(c.cost - callCost))
		if err = q.disk.leftovers.erase(q.dev); err != nil {
			break
		}
		if err = q.dev.WriteAt(c.bufs, first.start); err == nil {
			q.disk.pending.remove(c.extent())
		}
	}
	if err == nil {
		return
	}
	if c.op == Write && hostFull(err) {
		// The disk is sound, but its users must learn that a write was lost.
		q.disk.epoch.Add(1)
		err = fmt.Errorf("%w: the filesystem that holds disk %q is full", ErrNoSpace, q.info.Path)
	} else {
		counters.writeErrors.Add(1)
		q.array.fail(q, fmt.Errorf("writing failed: %w", err))
		err = ErrDiskGone
	}
	for i := range c.pieces {
		c.pieces[i].err = err
	}
}

func hostFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

func (q *queue) complete(c *call, now time.Duration) {
	c.active = false
	q.noteEnd(c, now)
	if c.op == Flush {
		q.flushing = false
		if c.pieces[0].err == nil {
			q.flushed = c.covers
		}
	} else {
		q.inFlight[c.class]--
		q.lastEnd[c.class] = now
	}
	if c.op == Write {
		q.writes++
	}
	for i, r := range c.reqs {
		p := &c.pieces[i]
		if c.op == Write && r.Op == WriteDurable && p.err == nil {
			for _, b := range r.Hold {
				b.Retain()
			}
			p.deferred, q.flushes = true, append(q.flushes, r)
			continue
		}
		q.backlog.Add(-r.length)
		q.load.Add(-r.cost)
	}
}

// deliver tells the callers, and empties c for its next use.
func (c *call) deliver() {
	for i, r := range c.reqs {
		if !c.pieces[i].deferred {
			r.finish(c.pieces[i].err)
		}
	}
	for _, b := range c.holds {
		b.Release()
	}
	clear(c.reqs)
	clear(c.bufs)
	c.reqs, c.pieces, c.bufs, c.holds = c.reqs[:0], c.pieces[:0], c.bufs[:0], c.holds[:0]
}
