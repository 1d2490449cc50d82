package stripe

import (
	"sync"

	"github.com/ecfs/ecfs/array"
)

// eras keeps freed chunks from reuse until no one can still be using them.
//
// Whoever looks a segment up, and touches its chunks after dropping the metadata
// store's lock, enters the current era under that lock. Freed chunks end an
// era, and are released once it and all before it are empty.
type eras struct {
	array *array.Array

	mu      sync.Mutex
	drained *sync.Cond
	oldest  *era
	current *era
}

type era struct {
	number   uint64
	visitors int
	chunks   []array.Chunk
	next     *era
}

func newEras(a *array.Array) *eras {
	first := &era{}
	e := &eras{array: a, oldest: first, current: first}
	e.drained = sync.NewCond(&e.mu)
	return e
}

func (e *eras) enter() *era {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.current.visitors++
	return e.current
}

// extend lets a visitor hand its stay on to work that outlives it.
func (e *eras) extend(stay *era) {
	e.mu.Lock()
	defer e.mu.Unlock()
	stay.visitors++
}

func (e *eras) leave(stay *era) {
	e.mu.Lock()
	defer e.mu.Unlock()
	stay.visitors--
	e.drain()
}

// retire takes chunks whose freeing is durable.
func (e *eras) retire(chunks []array.Chunk) {
	if len(chunks) == 0 {
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.current.chunks, e.current.next = chunks, &era{number: e.current.number + 1}
	e.current = e.current.next
	e.drain()
}

func (e *eras) drain() {
	for e.oldest != e.current && e.oldest.visitors == 0 {
		e.array.Release(e.oldest.chunks...)
		e.oldest = e.oldest.next
		e.drained.Broadcast()
	}
}

// await returns once all chunks retired so far are free. The caller must not
// be a visitor.
func (e *eras) await() {
	e.mu.Lock()
	defer e.mu.Unlock()
	for wanted := e.current.number; e.oldest.number < wanted; {
		e.drained.Wait()
	}
}
