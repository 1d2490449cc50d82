// Package chunkpin keeps freed chunks from reuse while I/O may still touch them.
package chunkpin

import (
	"sync"

	"github.com/ecfs/ecfs/array"
)

// A Table delays the reuse of freed chunks until no I/O can still touch them.
//
// A reader looks a segment up under the metadata store's lock, but reads its
// chunks after dropping it, when the segment may have been freed. So it takes a
// Pin while it holds the lock. Readers that arrive between the same two calls of
// Retire share one Pin, and retired chunks are released once that Pin and all
// older ones have no references.
type Table struct {
	array *array.Array

	mu      sync.Mutex // guards the rest, and every Pin
	drained *sync.Cond
	oldest  *Pin
	current *Pin
}

// A Pin keeps every chunk that was in use when it was taken from being reused.
type Pin struct {
	table  *Table
	number uint64
	refs   int
	chunks []array.Chunk // retired while this was the current Pin
	next   *Pin
}

// NewTable returns a Table that releases chunks to a.
func NewTable(a *array.Array) *Table {
	t := &Table{array: a}
	t.current = &Pin{table: t}
	t.oldest, t.drained = t.current, sync.NewCond(&t.mu)
	return t
}

// Acquire returns a Pin with one reference for the caller.
func (t *Table) Acquire() *Pin {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.current.refs++
	return t.current
}

// Ref adds a reference for background I/O that outlives the read. The caller
// already holds one.
func (p *Pin) Ref() {
	p.table.mu.Lock()
	defer p.table.mu.Unlock()
	p.refs++
}

// Unref drops a reference.
func (p *Pin) Unref() {
	p.table.mu.Lock()
	defer p.table.mu.Unlock()
	p.refs--
	p.table.drain()
}

// Retire takes chunks whose freeing is durable.
func (t *Table) Retire(chunks []array.Chunk) {
	if len(chunks) == 0 {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.current.chunks, t.current.next = chunks, &Pin{table: t, number: t.current.number + 1}
	t.current = t.current.next
	t.drain()
}

func (t *Table) drain() {
	for t.oldest != t.current && t.oldest.refs == 0 {
		t.array.Release(t.oldest.chunks...)
		t.oldest = t.oldest.next
		t.drained.Broadcast()
	}
}

// Await returns once all chunks retired so far are free. A caller that held a
// Pin would wait for itself.
func (t *Table) Await() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for wanted := t.current.number; t.oldest.number < wanted; {
		t.drained.Wait()
	}
}
