// Package pages keeps a sorted map as pages of about 16 KiB. A directory in
// memory knows each page's range of keys and the hash of its bytes, so whatever
// stores the pages need not be trusted.
package pages

import (
	"bytes"
	"slices"

	"github.com/tidwall/btree"

	"github.com/ecfs/ecfs/metadata/internal/entry"
)

// A node is the directory's entry for the keys from first up to next.first.
type node struct {
	first      []byte
	prev, next *node
	id         uint64
	hash       uint64 // of the stored bytes; meaningless while dirty
	withheld   withheld
	residence
}

func (n *node) covers(key []byte) bool {
	return bytes.Compare(n.first, key) <= 0 && (n.next == nil || bytes.Compare(key, n.next.first) < 0)
}

// A Tree is a sorted map. It is not safe for concurrent use. Slices that it
// returns are valid until its next change. A method that fails to load a page
// has changed nothing.
type Tree struct {
	directory *btree.BTreeG[*node]
	head      *node
	pivot     node
	recent    [16][4]*node // the last pages hit, by a key's first byte
	peeked    []byte
	lastID    uint64
	totals    entry.Totals
	bytes     int64
	cache
}

// New returns an empty tree that caches about budget bytes of the pages in
// backing. With no backing, every page stays in memory.
func New(backing Backing, budget int64) *Tree {
	t := newTree(backing, budget)
	t.add(nil, nil, &page{follows: -1})
	return t
}

func newTree(backing Backing, budget int64) *Tree {
	less := func(a, b *node) bool { return bytes.Compare(a.first, b.first) < 0 }
	return &Tree{
		directory: btree.NewBTreeGOptions(less, btree.Options{NoLocks: true}),
		cache:     cache{backing: backing, budget: budget},
	}
}

// Totals returns the count and digest of all entries.
func (t *Tree) Totals() entry.Totals { return t.totals }

// Bytes returns the encoded size of all entries.
func (t *Tree) Bytes() int64 { return t.bytes }

// Pages returns the number of pages.
func (t *Tree) Pages() int { return t.directory.Len() }

func (t *Tree) locate(key []byte) *node {
	recent := &t.recent[0]
	if len(key) > 0 {
		recent = &t.recent[int(key[0])%len(t.recent)]
	}
	for i, n := range recent {
		if n != nil && n.covers(key) {
			if i > 0 {
				recent[i-1], recent[i] = n, recent[i-1]
			}
			return n
		}
	}
	var found *node
	t.pivot.first = append(t.pivot.first[:0], key...)
	t.directory.Descend(&t.pivot, func(n *node) bool {
		found = n
		return false
	})
	copy(recent[1:], recent[:])
	recent[0] = found
	return found
}

// Get returns the entry of key, or nil.
func (t *Tree) Get(key []byte) (entry.Entry, error) {
	p, err := t.load(t.locate(key))
	if err != nil {
		return nil, err
	}
	if i, found := p.search(key); found {
		return p.at(i), nil
	}
	return nil, nil
}

// Floor returns the greatest entry at or before key, or nil.
func (t *Tree) Floor(key []byte) (entry.Entry, error) {
	for n := t.locate(key); n != nil; n = n.prev {
		p, err := t.load(n)
		if err != nil {
			return nil, err
		}
		if i, found := p.search(key); found {
			return p.at(i), nil
		} else if i > 0 {
			return p.at(i - 1), nil
		}
	}
	return nil, nil
}

// A Cursor walks the entries of one page.
type Cursor struct {
	page *page
	i    int
	// Rest is the key at which the next page starts; nil after the last one.
	Rest []byte
}

// Seek returns a cursor at the least entry at or after key. It may be at the
// end of its page.
func (t *Tree) Seek(key []byte) (Cursor, error) {
	n := t.locate(key)
	p, err := t.load(n)
	if err != nil {
		return Cursor{}, err
	}
	return cursorAt(n, p, key), nil
}

// Peek is Seek for a pass over the whole tree, which must not flush the cache.
// Its cursor is valid until the next Peek.
func (t *Tree) Peek(key []byte) (Cursor, error) {
	n := t.locate(key)
	if n.page != nil {
		return cursorAt(n, n.page, key), nil
	}
	p, err := t.fetch(n, t.peeked[:0])
	if err != nil {
		return Cursor{}, err
	}
	t.peeked = p.arena
	return cursorAt(n, p, key), nil
}

func cursorAt(n *node, p *page, key []byte) Cursor {
	c := Cursor{page: p}
	c.i, _ = p.search(key)
	if n.next != nil {
		c.Rest = n.next.first
	}
	return c
}

// Next returns the page's next entry, or nil.
func (c *Cursor) Next() entry.Entry {
	if c.page == nil || c.i >= c.page.len() {
		return nil
	}
	c.i++
	return c.page.at(c.i - 1)
}

// Apply makes the change that e describes, and reports whether it was one.
// The bytes of e must not be the tree's own.
func (t *Tree) Apply(e entry.Entry) (changed bool, err error) {
	n := t.locate(e.Key())
	p, err := t.load(n)
	if err != nil {
		return false, err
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
	t.soil(n)
	if p.live > pageBytes {
		t.split(n, ascending)
	} else if p.live < before && p.live < mergeBytes {
		t.merge(n)
	}
	return true, nil
}

// split cuts an overfull page. An ascending run of inserts is cut where it
// stands, so that it leaves full pages behind and not half-empty ones.
func (t *Tree) split(n *node, ascending bool) {
	p := n.page
	if p.live <= pageBytes || p.len() == 1 {
		return
	}
	at := p.middle()
	if ascending && p.follows > at {
		at = p.follows - 1
	}
	right := p.cut(at)
	t.soil(n)
	added := t.add(n, separator(p.at(at-1).Key(), right.at(0).Key()), right)
	t.split(n, false)
	t.split(added, false)
}

// separator returns the shortest key above left and not above right.
func separator(left, right []byte) []byte {
	shared := 0
	for shared < len(left) && left[shared] == right[shared] {
		shared++
	}
	return slices.Clone(right[:shared+1])
}

// merge joins a small page to a neighbour. It loads nothing, so that a change
// cannot fail halfway.
func (t *Tree) merge(n *node) {
	if n.page.len() == 0 && n.prev != nil {
		t.unlink(n)
		return
	}
	for _, left := range [...]*node{n.prev, n} {
		if left == nil || left.next == nil || left.page == nil || left.next.page == nil {
			continue
		}
		if right := left.next.page; left.page.live+right.live <= pageBytes*3/4 {
			for i := range right.len() {
				left.page.insert(left.page.len(), right.at(i))
			}
			t.unlink(left.next)
			t.soil(left)
			return
		}
	}
}

func (t *Tree) add(after *node, first []byte, p *page) *node {
	t.lastID++
	n := &node{first: first, id: t.lastID}
	t.link(after, n)
	n.page = p
	t.soil(n)
	return n
}

func (t *Tree) link(after, n *node) {
	if after == nil {
		t.head = n
	} else {
		n.prev, n.next = after, after.next
		if after.next != nil {
			after.next.prev = n
		}
		after.next = n
	}
	t.directory.Set(n)
}

// unlink gives the range of n, which is not the head, to the page before it.
func (t *Tree) unlink(n *node) {
	n.prev.next = n.next
	if n.next != nil {
		n.next.prev = n.prev
	}
	t.directory.Delete(n)
	clear(t.recent[:])
	t.discard(n)
}
