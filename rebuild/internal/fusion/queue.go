package fusion

import (
	"container/list"
	"time"
)

// A queue counts bytes for the segments most recently named.
type queue struct {
	order   list.List // of *entry, newest first
	entries map[uint64]*list.Element
}

type entry struct {
	segment uint64
	bytes   int64
	last    time.Time
}

func (q *queue) add(segment uint64, bytes int64, now time.Time) {
	element := q.entries[segment]
	if element == nil {
		if q.entries == nil {
			q.entries = map[uint64]*list.Element{}
		}
		element = q.order.PushFront(&entry{segment: segment})
		q.entries[segment] = element
	}
	q.order.MoveToFront(element)
	e := element.Value.(*entry)
	e.bytes, e.last = e.bytes+bytes, now
}

func (q *queue) bytes(segment uint64) int64 {
	if element := q.entries[segment]; element != nil {
		return element.Value.(*entry).bytes
	}
	return 0
}

func (q *queue) remove(segment uint64) {
	if element := q.entries[segment]; element != nil {
		q.order.Remove(element)
		delete(q.entries, segment)
	}
}

// trim drops from the tail what is too old or too many, and reports each.
func (q *queue) trim(now time.Time, dropped func(segment uint64)) {
	for tail := q.order.Back(); tail != nil; tail = q.order.Back() {
		e := tail.Value.(*entry)
		if q.order.Len() <= queueLength && now.Sub(e.last) < Lifetime {
			return
		}
		q.remove(e.segment)
		dropped(e.segment)
	}
}
