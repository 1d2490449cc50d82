package pages

import (
	"sync"
	"sync/atomic"
)

// residence is a node's place in the cache.
type residence struct {
	ref            Ref // zero while dirty
	queue          *queue
	older, newer   *node
	charged        int64
	cachedChildren int // a page cannot leave before they have
	changes        uint32
	used           atomic.Bool // since it last reached the front of its queue
}

func (n *node) touch() {
	// Readers share the page, and a store would take it from every other core.
	if !n.used.Load() {
		n.used.Store(true)
	}
}

// A queue holds cached pages, oldest first.
type queue struct {
	oldest, newest *node
	bytes          int64
}

func (q *queue) push(n *node) { q.insert(n, q.newest, nil) }

func (q *queue) pushOldest(n *node) { q.insert(n, nil, q.oldest) }

func (q *queue) insert(n, older, newer *node) {
	n.queue, n.older, n.newer, n.charged = q, older, newer, n.page.Load().footprint()
	if older != nil {
		older.newer = n
	} else {
		q.oldest = n
	}
	if newer != nil {
		newer.older = n
	} else {
		q.newest = n
	}
	q.bytes += n.charged
}

func (n *node) dequeue() {
	q := n.queue
	if q == nil {
		return
	}
	if n.older != nil {
		n.older.newer = n.newer
	} else {
		q.oldest = n.newer
	}
	if n.newer != nil {
		n.newer.older = n.older
	} else {
		q.newest = n.older
	}
	q.bytes -= n.charged
	n.queue, n.older, n.newer = nil, nil, nil
}

type cache struct {
	mu           sync.Mutex // orders readers that install pages; a writer is alone anyway
	budget       int64
	clean, dirty queue
	parents      queue        // clean, but kept by cached children
	resident     atomic.Int64 // pages
	released     []Ref        // of which the backing has yet to hear
}

// SetBudget changes the size of the cache.
func (c *cache) SetBudget(bytes int64) { c.budget = bytes }

// Cached returns the bytes that cached pages take.
func (c *cache) Cached() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.cached()
}

func (c *cache) cached() int64 { return c.clean.bytes + c.dirty.bytes + c.parents.bytes }

// Dirty returns the part of Cached that the backing does not hold yet.
func (c *cache) Dirty() int64 { return c.dirty.bytes }

// Held is Dirty with the directory pages that dirty pages may be keeping in the cache.
func (c *cache) Held() int64 { return c.dirty.bytes + min(c.parents.bytes, c.dirty.bytes) }

// trim makes room for so many more bytes. Clean pages keep an eighth of the
// budget whatever else is cached, so that an operation's pages fit together.
func (c *cache) trim(extra int64) {
	for c.cached()+extra > c.budget && c.clean.bytes > c.budget/8 {
		c.advance()
	}
}

// Evict drops clean pages until at most limit bytes are cached.
func (c *cache) Evict(limit int64) {
	for c.cached() > limit && c.clean.oldest != nil {
		c.advance()
	}
}

// advance evicts the oldest clean page, unless it is in use. Its memory is left
// to the collector, as readers may still hold slices of it.
func (c *cache) advance() {
	n := c.clean.oldest
	n.dequeue()
	switch parent := n.parent; {
	case n.cachedChildren > 0:
		c.parents.push(n)
	case n.used.Swap(false):
		c.clean.push(n)
	default:
		parent.page.Load().children[n.index()].Store(nil)
		n.page.Store(nil)
		c.resident.Add(-1)
		if parent.cachedChildren--; parent.cachedChildren == 0 && parent.queue == &c.parents {
			parent.dequeue()
			c.clean.push(parent)
		}
	}
}

func (c *cache) soil(n *node) {
	n.changes++
	if n.queue != &c.dirty || n.charged != n.page.Load().footprint() {
		c.release(n)
		n.dequeue()
		c.dirty.push(n)
	}
}

func (c *cache) release(n *node) {
	if n.ref.Place != 0 {
		c.released, n.ref = append(c.released, n.ref), Ref{}
	}
}

func (c *cache) discard(n *node) {
	c.release(n)
	n.dequeue()
	n.page.Store(nil)
	c.resident.Add(-1)
	n.changes++
}
