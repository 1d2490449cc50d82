// Package pages keeps a sorted map as a tree of pages of about 16 KiB. Leaves
// hold the entries. Directory pages hold the place and hash of each page below
// them, so whatever stores the pages need not be trusted.
//
// No method of a Tree does I/O. One that needs a page which is not cached changes
// nothing and returns a Miss, for the caller to read wherever waiting does no harm.
package pages

import (
	"bytes"
	"sync/atomic"

	"github.com/ecfs/ecfs/metadata/internal/entry"
)

// A node is a cached page, which has the keys from low up to high.
type node struct {
	page      atomic.Pointer[page] // nil once it has left the cache, which is for good
	low, high []byte               // a nil high is no bound
	parent    *node
	level     int // 0 for a leaf
	residence
}

func (n *node) covers(key []byte) bool {
	return bytes.Compare(n.low, key) <= 0 && (n.high == nil || bytes.Compare(key, n.high) < 0)
}

// A Tree is a sorted map. Get, Floor, Seek, Peek, Install, Lacks, Whole and Cached
// may run beside each other; any other method needs the tree to itself. Slices that
// it returns are valid until its next change.
type Tree struct {
	top    node // a directory page whose one entry is the root; never stored or evicted
	totals entry.Totals
	bytes  int64
	pages  int
	cache
}

// New returns an empty tree that caches about budget bytes. Pages stay in memory
// until a Writeback has stored them.
func New(budget int64) *Tree {
	t := newTree(budget, 1, Ref{})
	root := t.newNode(&page{follows: -1}, 0, nil, nil)
	t.top.adopt(0, root)
	return t
}

func newTree(budget int64, height int, root Ref) *Tree {
	t := &Tree{cache: cache{budget: budget}}
	t.top.level = height
	t.top.page.Store(newDirectory(root))
	return t
}

// Totals returns the count and digest of all entries.
func (t *Tree) Totals() entry.Totals { return t.totals }

// Bytes returns the encoded size of all entries.
func (t *Tree) Bytes() int64 { return t.bytes }

// Pages returns the number of pages, those of the directory included.
func (t *Tree) Pages() int { return t.pages }

// Whole reports whether every page is cached.
func (t *Tree) Whole() bool { return t.resident.Load() == int64(t.pages) }

// A Finger remembers the leaves that one reader or writer used last. Its zero
// value is ready for any tree.
type Finger struct {
	tree   *Tree
	recent [16][4]*node // by a key's first byte
}

// descend follows key down to a level, or as far as pages are cached; then
// index is that of the child which is not. With below, it follows the greatest
// key that is less than key.
func (t *Tree) descend(key []byte, level int, below bool) (n *node, p *page, index int) {
	for n, p = &t.top, t.top.page.Load(); n.level > level; {
		i, found := p.search(key)
		if !found || below {
			i--
		}
		child, cached := p.child(i)
		if cached == nil {
			return n, p, i
		}
		n, p = child, cached
	}
	return n, p, 0
}

func (t *Tree) leaf(key []byte, below bool) (*node, *page, *Miss) {
	n, p, i := t.descend(key, 0, below)
	if n.level > 0 {
		return nil, nil, missAt(n, p, i)
	}
	return n, p, nil
}

func (t *Tree) locate(f *Finger, key []byte) (*node, *page, *Miss) {
	if f.tree != t {
		*f = Finger{tree: t}
	}
	recent := &f.recent[0]
	if len(key) > 0 {
		recent = &f.recent[int(key[0])%len(f.recent)]
	}
	for i, n := range recent {
		if n == nil || !n.covers(key) {
			continue
		}
		if p := n.page.Load(); p != nil {
			if i > 0 {
				recent[i-1], recent[i] = n, recent[i-1]
			}
			n.touch()
			return n, p, nil
		}
		recent[i] = nil
	}
	n, p, miss := t.leaf(key, false)
	if miss == nil {
		copy(recent[1:], recent[:])
		recent[0] = n
		n.touch()
	}
	return n, p, miss
}

// Get returns the entry of key, or nil.
func (t *Tree) Get(f *Finger, key []byte) (entry.Entry, *Miss) {
	_, p, miss := t.locate(f, key)
	if miss != nil {
		return nil, miss
	}
	if i, found := p.search(key); found {
		return p.at(i), nil
	}
	return nil, nil
}

// Floor returns the greatest entry at or before key in key's page. If there is
// none, the search goes on with Before(low), unless low is empty.
func (t *Tree) Floor(f *Finger, key []byte) (e entry.Entry, low []byte, miss *Miss) {
	n, p, miss := t.locate(f, key)
	if miss != nil {
		return nil, nil, miss
	}
	if i, found := p.search(key); found {
		e = p.at(i)
	} else if i > 0 {
		e = p.at(i - 1)
	}
	return e, n.low, nil
}

// Before is Floor for the page that ends at high.
func (t *Tree) Before(high []byte) (e entry.Entry, low []byte, miss *Miss) {
	n, p, miss := t.leaf(high, true)
	if miss != nil {
		return nil, nil, miss
	}
	if n.touch(); p.len() > 0 {
		e = p.at(p.len() - 1)
	}
	return e, n.low, nil
}

// A Cursor walks the entries of one page.
type Cursor struct {
	page   *page
	i, end int
	// Rest is the key at which the next page starts; nil after the last one.
	Rest []byte
}

// Seek returns a cursor at the least entry at or after key. It may be at the
// end of its page.
func (t *Tree) Seek(f *Finger, key []byte) (Cursor, *Miss) {
	n, p, miss := t.locate(f, key)
	if miss != nil {
		return Cursor{}, miss
	}
	return cursorAt(n, p, key), nil
}

// Peek is Seek for a pass over the whole tree, which must not flush the cache.
func (t *Tree) Peek(key []byte) (Cursor, *Miss) {
	n, p, miss := t.leaf(key, false)
	if miss != nil {
		miss.passing = miss.Leaf()
		return Cursor{}, miss
	}
	return cursorAt(n, p, key), nil
}

func cursorAt(n *node, p *page, key []byte) Cursor {
	i, _ := p.search(key)
	return Cursor{page: p, i: i, end: p.len(), Rest: n.high}
}

// StopAt ends the cursor's page before key, if it reaches that far.
func (c *Cursor) StopAt(key []byte) {
	if c.page != nil && (c.Rest == nil || bytes.Compare(key, c.Rest) < 0) {
		c.end, _ = c.page.search(key)
		c.Rest = key
	}
}

// Next returns the page's next entry, or nil.
func (c *Cursor) Next() entry.Entry {
	if c.i >= c.end {
		return nil
	}
	c.i++
	return c.page.at(c.i - 1)
}

// Apply makes the change that e describes, and reports whether it was one.
// The bytes of e must not be the tree's own.
func (t *Tree) Apply(f *Finger, e entry.Entry) (changed bool, miss *Miss) {
	n, p, miss := t.locate(f, e.Key())
	if miss != nil {
		return false, miss
	}
	i, found := p.search(e.Key())
	if !found && e.Deletes() || found && bytes.Equal(p.at(i), e) {
		return false, nil
	}
	before, ascending := p.live, false
	if found {
		t.totals.Remove(p.at(i))
	}
	switch {
	case e.Deletes():
		p.remove(i)
	case found:
		p.replace(i, e)
		t.totals.Add(e)
	default:
		p.insert(i, e)
		t.totals.Add(e)
		ascending, p.follows = i == p.follows, i+1
	}
	t.bytes += int64(p.live - before)
	dirty := t.Dirty()
	t.soil(n)
	if p.live > pageBytes {
		t.split(n, ascending)
	} else if p.live < before && p.live < mergeBytes {
		t.merge(n)
	}
	if t.Dirty() != dirty {
		t.trim(0)
	}
	return true, nil
}
