package array

import (
	"slices"
	"sort"
	"time"
)

// elevator holds the waiting transfers of one class, both by position and by
// age.
type elevator struct {
	sorted         []*Request
	oldest, newest *Request
	lastJump       time.Duration
}

func (e *elevator) waiting() bool { return e.oldest != nil }

// from returns the index of the first request whose place is at or after offset.
func (e *elevator) from(offset int64) int {
	return sort.Search(len(e.sorted), func(i int) bool { return e.sorted[i].place >= offset })
}

// insert adds r, and reports whether it touches another request.
func (e *elevator) insert(r *Request) (adjacent bool) {
	i := e.from(r.place + 1)
	adjacent = i > 0 && e.sorted[i-1].end() == r.start || i < len(e.sorted) && e.sorted[i].start == r.end()
	e.sorted = slices.Insert(e.sorted, i, r)
	r.older, r.newer = e.newest, nil
	if e.newest == nil {
		e.oldest = r
	} else {
		e.newest.newer = r
	}
	e.newest = r
	return adjacent
}

// sweep returns the index of the next request upwards of head. Once in each
// maxWait it goes to a request that has waited that long instead, so that a
// stream cannot starve what lies behind it.
func (e *elevator) sweep(head int64, now, maxWait time.Duration) int {
	if now-max(e.oldest.queued, e.lastJump) >= maxWait {
		e.lastJump = now
		return e.from(e.oldest.place)
	}
	return e.from(head) % len(e.sorted)
}

// oldestRun returns the index at which the run around the oldest request
// starts.
func (e *elevator) oldestRun(t *tuning) int {
	i := e.from(e.oldest.place)
	for i > 0 && mergeable(e.sorted[i-1], e.sorted[i], 0) && e.oldest.end()-e.sorted[i-1].start <= t.maxMerge(e.oldest.Op) {
		i--
	}
	return i
}

// takeRun moves the request at index first, and those that can share its
// system call, to the end of into.
func (e *elevator) takeRun(into []*Request, first int, t *tuning) []*Request {
	end := first + 1
	for end < len(e.sorted) && mergeable(e.sorted[end-1], e.sorted[end], t.maxGap) &&
		e.sorted[end].end()-e.sorted[first].start <= t.maxMerge(e.sorted[first].Op) {
		end++
	}
	for _, r := range e.sorted[first:end] {
		e.unlink(r)
	}
	into = append(into, e.sorted[first:end]...)
	e.sorted = slices.Delete(e.sorted, first, end)
	return into
}

func mergeable(a, b *Request, maxGap int64) bool {
	gap := b.start - a.end()
	if a.Op == Read || b.Op == Read {
		return a.Op == b.Op && (gap == 0 || gap > 0 && gap <= maxGap && !a.Exact && !b.Exact)
	}
	return gap == 0 && a.Op < opReserve && b.Op < opReserve
}

func (e *elevator) unlink(r *Request) {
	if r.older == nil {
		e.oldest = r.newer
	} else {
		r.older.newer = r.newer
	}
	if r.newer == nil {
		e.newest = r.older
	} else {
		r.newer.older = r.older
	}
	r.older, r.newer = nil, nil
}
