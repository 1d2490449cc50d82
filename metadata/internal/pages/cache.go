package pages

import (
	"fmt"

	"github.com/zeebo/xxh3"
)

// A Backing stores pages by number. It may lose or spoil them.
type Backing interface {
	// Load appends a page's bytes to buffer.
	Load(id uint64, buffer []byte) ([]byte, error)
}

// residence is a node's place in the cache.
type residence struct {
	page         *page // nil unless cached
	queue        *queue
	older, newer *node
	charged      int64
	changes      uint32
	used         bool // since it last reached the front of its queue
}

// A queue holds cached pages, oldest first.
type queue struct {
	oldest, newest *node
	bytes          int64
}

func (q *queue) push(n *node) {
	n.queue, n.older, n.newer, n.charged = q, q.newest, nil, n.page.footprint()
	if q.newest != nil {
		q.newest.newer = n
	} else {
		q.oldest = n
	}
	q.newest = n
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
	backing      Backing
	budget       int64
	private      KeyRange // never given to the backing
	clean, dirty queue
	dropped      []uint64 // pages that the backing may forget
}

// Cached returns the bytes that cached pages take.
func (c *cache) Cached() int64 { return c.clean.bytes + c.dirty.bytes }

// Dirty returns the part of Cached that the backing does not hold yet.
func (c *cache) Dirty() int64 { return c.dirty.bytes }

func (c *cache) load(n *node) (*page, error) {
	if n.page != nil {
		n.used = true
		return n.page, nil
	}
	p, err := c.fetch(n, make([]byte, 0, arenaBytes))
	if err != nil {
		return nil, err
	}
	c.Evict(c.budget - p.footprint())
	n.page = p
	c.clean.push(n)
	return p, nil
}

func (c *cache) fetch(n *node, buffer []byte) (*page, error) {
	run, err := c.backing.Load(n.id, buffer)
	if err != nil {
		return nil, fmt.Errorf("page %d: %w", n.id, err)
	}
	if xxh3.Hash(run) != n.hash {
		return nil, fmt.Errorf("page %d does not match its hash", n.id)
	}
	return decodePage(n.withheld.restore(run))
}

// Evict drops clean pages until at most limit bytes are cached. Their memory is
// left to the collector, as callers may still hold slices of it.
func (c *cache) Evict(limit int64) {
	for c.Cached() > limit && c.clean.oldest != nil {
		n := c.clean.oldest
		n.dequeue()
		if n.used {
			n.used = false
			c.clean.push(n)
		} else {
			n.page = nil
		}
	}
}

func (c *cache) soil(n *node) {
	n.changes++
	if n.queue != &c.dirty || n.charged != n.page.footprint() {
		n.dequeue()
		c.dirty.push(n)
		c.Evict(c.budget)
	}
}

func (c *cache) discard(n *node) {
	n.dequeue()
	n.page = nil
	n.changes++
	if c.backing != nil {
		c.dropped = append(c.dropped, n.id)
	}
}

// A Writeback is a copy of some dirty pages, to be stored while the tree goes
// on changing. Its zero value is ready for Collect, and it may be reused.
type Writeback struct {
	IDs     []uint64
	Pages   [][]byte
	Dropped []uint64 // pages that no longer exist

	buffer  []byte
	kept    []withheld
	nodes   []*node
	changes []uint32
}

// Collect fills w with about limit bytes of the pages that are dirty longest.
func (c *cache) Collect(w *Writeback, limit int) {
	*w = Writeback{IDs: w.IDs[:0], Pages: w.Pages[:0], buffer: w.buffer[:0], nodes: w.nodes[:0], changes: w.changes[:0]}
	w.Dropped, c.dropped = c.dropped, nil
	for n := c.dirty.oldest; n != nil && len(w.buffer) < limit; n = n.newer {
		start := len(w.buffer)
		var kept withheld
		w.buffer, kept = n.page.appendPublic(w.buffer, c.private)
		w.kept = append(w.kept, kept)
		w.IDs, w.Pages = append(w.IDs, n.id), append(w.Pages, w.buffer[start:])
		w.nodes, w.changes = append(w.nodes, n), append(w.changes, n.changes)
	}
}

// Stored records that the backing holds w. A page that changed meanwhile stays
// dirty, and goes to the back of the queue.
func (c *cache) Stored(w *Writeback) {
	for i, n := range w.nodes {
		if n.queue != &c.dirty {
			continue
		}
		n.dequeue()
		if n.changes == w.changes[i] {
			n.hash, n.withheld = xxh3.Hash(w.Pages[i]), w.kept[i]
			c.clean.push(n)
		} else {
			c.dirty.push(n)
		}
	}
	c.Evict(c.budget)
}
