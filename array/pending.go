package array

import (
	"cmp"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/array/internal/label"
)

// ErrPending ends a read that has SkipPending set and touches a pending range.
// It says nothing certain about those bytes: a read without the flag may get them.
var ErrPending = errors.New("an earlier read of it failed or stalled the disk")

// mostPending bounds the ranges remembered for one disk.
const mostPending = 4096

// A PendingRange awaits a rewrite, as a pending sector does in a drive. A read
// of it was slow to fail, or silenced the disk, and would do so again.
type PendingRange struct {
	Disk     DiskID
	InMargin bool // among the labels, and in no chunk

	byteRange
	first, last int64 // the chunks that it touches
}

// Pending lists the pending ranges of all members. They last until they are
// written or read, or the array is closed.
func (a *Array) Pending() (all []PendingRange) {
	for _, d := range *a.table.Load() {
		if d == nil {
			continue
		}
		for _, r := range d.pending.list() {
			first, last := (r.from-label.Margin)/a.chunkSize, (r.to-1-label.Margin)/a.chunkSize
			all = append(all, PendingRange{d.id, r.from < label.Margin || first >= d.chunks.Load(), r, first, last})
		}
	}
	return all
}

// Touches reports whether part of the range lies in a chunk.
func (r PendingRange) Touches(c Chunk) bool {
	return !r.InMargin && r.Disk == c.Disk && r.first <= int64(c.Index) && int64(c.Index) <= r.last
}

// MarkPending is for a reader that has found bad bytes and cannot rewrite them.
func (a *Array) MarkPending(c Chunk, offset, length int64) {
	if d := a.disk(c.Disk); d != nil {
		d.pending.add(byteRange{a.chunkStart(c) + offset, a.chunkStart(c) + offset + length})
	}
}

// ZeroFreePending overwrites the pending ranges in free chunks, which no owner
// will repair. Like Allocate, it needs every chunk in use to have been claimed.
func (a *Array) ZeroFreePending() {
	for _, r := range a.Pending() {
		for index := r.first; index <= r.last && !r.InMargin; index++ {
			c := Chunk{r.Disk, uint32(index)}
			if !a.Online(c.Disk) || a.Claim(c) != nil {
				continue
			}
			from, to := max(r.from-a.chunkStart(c), 0), min(r.to-a.chunkStart(c), a.chunkSize)
			zeros := NewBuffer(int(to - from))
			clear(zeros.Bytes())
			// If this fails, the range stays pending until the chunk is used.
			a.Do(&Request{Op: WriteDurable, Class: Background, Chunk: c, Offset: from, Data: [][]byte{zeros.Bytes()}, Hold: []*Buffer{zeros}})
			zeros.Release()
			a.Release(c)
		}
	}
}

// markOutstanding remembers the reads that a silent disk is working on, since
// it may be retrying a bad sector under any of them. It reports whether there are any.
func (q *queue) markOutstanding() (reading bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, c := range q.calls {
		if c.active && c.op == Read {
			q.disk.pending.add(c.reading)
			reading = true
		}
	}
	if reading {
		q.disk.counters.readErrors.Add(1)
	}
	return reading
}

// skipping returns a reader of labels that leaves the set's ranges alone.
func (s *rangeSet) skipping(read label.ReadFunc) label.ReadFunc {
	return func(off int64, n int) ([]byte, error) {
		if s.overlaps(byteRange{off, off + int64(n)}) {
			return nil, ErrPending
		}
		return read(off, n)
	}
}

// A byteRange is part of a device.
type byteRange struct{ from, to int64 }

func (r byteRange) overlaps(other byteRange) bool { return r.from < other.to && other.from < r.to }

// A rangeSet is some bytes of a device. While it is empty, which is nearly
// always, looking at it takes no lock.
type rangeSet struct {
	mu     sync.Mutex                  // orders changes
	ranges atomic.Pointer[[]byteRange] // ascending and apart; replaced whole
}

func (s *rangeSet) list() []byteRange {
	if ranges := s.ranges.Load(); ranges != nil {
		return *ranges
	}
	return nil
}

func (s *rangeSet) overlaps(r byteRange) bool {
	ranges := s.list()
	i, _ := slices.BinarySearchFunc(ranges, r.from+1, func(have byteRange, at int64) int { return cmp.Compare(have.to, at) })
	return i < len(ranges) && ranges[i].overlaps(r)
}

func (s *rangeSet) add(r byteRange) {
	s.mu.Lock()
	defer s.mu.Unlock()
	ranges := append(s.without(r), r)
	if len(ranges) <= mostPending {
		slices.SortFunc(ranges, func(a, b byteRange) int { return cmp.Compare(a.from, b.from) })
		s.ranges.Store(&ranges)
	}
}

func (s *rangeSet) remove(r byteRange) {
	if !s.overlaps(r) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ranges.Store(new(s.without(r)))
}

func (s *rangeSet) without(r byteRange) (left []byteRange) {
	for _, have := range s.list() {
		if have.from < r.from {
			left = append(left, byteRange{have.from, min(have.to, r.from)})
		}
		if have.to > r.to {
			left = append(left, byteRange{max(have.from, r.to), have.to})
		}
	}
	return left
}
