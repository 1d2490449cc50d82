package array

import (
	"fmt"
)

// slowFailure tells a drive that retried a sector from one that refused it at
// once. Each further read of that sector would stop the whole drive as long.
const slowFailure = minPatience

func (q *queue) performRead(c *call) {
	q.disk.counters.reads.Add(1)
	q.disk.counters.readBytes.Add(uint64(c.cost - callCost))
	// One bad sector must not cost its neighbours their data, so a merged read
	// that fails, or is likely to, is made in its pieces.
	if len(c.pieces) > 1 && !q.disk.pending.overlaps(c.extent()) {
		slow, err := q.readRange(c.bufs, c.extent())
		if err == nil {
			return
		}
		if !q.noteAnswer(c) || slow && !q.survivesReadError(c, err) {
			c.abandon(0)
			return
		}
	}
	for i := range c.pieces {
		if !q.readPiece(c, &c.pieces[i]) {
			c.abandon(i)
			return
		}
	}
}

// readPiece reports whether the disk is still in service.
func (q *queue) readPiece(c *call, p *piece) bool {
	r := byteRange{p.start, p.start + p.length}
	if p.skipPending && q.disk.pending.overlaps(r) {
		p.err = ErrPending
		return true
	}
	alone := len(c.pieces) == 1
	if !alone {
		q.noteReading(c, r)
	}
	_, err := q.readRange(c.bufs[p.from:p.to], r)
	if alone && err == nil {
		return true
	}
	if !q.noteAnswer(c) {
		return false
	}
	if err == nil {
		return true
	}
	p.err = fmt.Errorf("reading %d bytes at %d of disk %q: %w", p.length, p.start, q.info.Path, err)
	return q.survivesReadError(c, err)
}

// probe reports whether a block can be read, and tries none that is pending.
func (q *queue) probe(c *call, off int64) bool {
	r := byteRange{off, off + BlockSize}
	if q.disk.pending.overlaps(r) {
		return false
	}
	buffer := NewBuffer(BlockSize)
	defer buffer.Release()
	q.noteReading(c, r)
	_, err := q.readRange([][]byte{buffer.Bytes()}, r)
	q.noteAnswer(c)
	return err == nil
}

func (q *queue) noteReading(c *call, r byteRange) {
	q.mu.Lock()
	defer q.mu.Unlock()
	c.reading = r
}

// readRange makes one system call, and brings the pending ranges up to date
// with its outcome, even if the disk has been failed meanwhile.
func (q *queue) readRange(bufs [][]byte, r byteRange) (slow bool, err error) {
	began := q.now()
	err = q.dev.ReadAt(bufs, r.from)
	slow = q.now()-began >= slowFailure
	switch {
	case err != nil && slow:
		q.disk.pending.add(r)
	// A weak sector may be read in the end, after it has silenced the disk. It
	// stays pending if it can be rewritten.
	case err == nil && (q.disk.serving() == q || q.array.readOnly):
		q.disk.pending.remove(r)
	}
	return slow, err
}

// survivesReadError counts the error, and fails the disk if it is gone.
func (q *queue) survivesReadError(c *call, err error) bool {
	q.disk.counters.readErrors.Add(1)
	if q.labelsReadable(c) {
		return true
	}
	q.array.fail(q, fmt.Errorf("nothing can be read from it: %w", err))
	return false
}

// extent is all that the call transfers, with the gaps between its pieces.
func (c *call) extent() byteRange {
	last := &c.pieces[len(c.pieces)-1]
	return byteRange{c.pieces[0].start, last.start + last.length}
}

// abandon ends the pieces from the given one on, whose disk has left service.
func (c *call) abandon(first int) {
	for i := first; i < len(c.pieces); i++ {
		c.pieces[i].err = ErrDiskGone
	}
}
