package pages

import (
	"cmp"
	"math"
	"slices"

	"github.com/zeebo/xxh3"
)

// A Writeback is a copy of some dirty pages, to be stored while the tree goes
// on changing. Collect, Store and Stored follow each other, for one Writeback at a
// time. Its zero value is ready for Collect, and it may be reused.
type Writeback struct {
	// Header describes the tree as it was at CollectAll, once Store has succeeded.
	Header []byte

	copies   []pageCopy
	released []Ref
	buffer   []byte
}

type pageCopy struct {
	node, parent *node
	changes      uint32
	run          []byte
	ref          Ref  // once it is stored
	vouched      bool // the copy of its parent has been given ref
}

// Bytes returns the size of the pages.
func (w *Writeback) Bytes() int { return len(w.buffer) }

// Collect fills w with about limit bytes of the pages that are dirty longest.
func (t *Tree) Collect(w *Writeback, limit int) {
	clear(w.copies)
	*w = Writeback{copies: w.copies[:0], buffer: w.buffer[:0], released: t.released}
	t.released = nil
	for n := t.dirty.oldest; n != nil && len(w.buffer) < limit; n = n.newer {
		start := len(w.buffer)
		w.buffer = n.page.Load().appendTo(w.buffer)
		w.copies = append(w.copies, pageCopy{node: n, parent: n.parent, changes: n.changes, run: w.buffer[start:]})
	}
}

// CollectAll fills w with what the backing lacks of the whole tree as it is now.
func (t *Tree) CollectAll(w *Writeback) {
	// A parent joins the back of the queue, so its own parent is reached too.
	for n := t.dirty.oldest; n != nil; n = n.newer {
		if n.parent != &t.top && n.parent.queue != &t.dirty {
			t.soil(n.parent)
		}
	}
	w.buffer = slices.Grow(w.buffer[:0], int(t.Dirty()))
	t.Collect(w, math.MaxInt)
	w.Header = t.appendHeader(nil)
}

// Store writes the pages, children first, as a parent holds their places. It does
// not touch the tree.
func (w *Writeback) Store(to Backing) error {
	for _, r := range w.released {
		to.Release(r.Place, int(r.Size))
	}
	slices.SortStableFunc(w.copies, func(a, b pageCopy) int { return cmp.Compare(a.node.level, b.node.level) })
	parents := map[*node]*page{}
	for _, c := range w.copies {
		if c.node.level > 0 {
			p, err := decodePage(c.run)
			if err != nil {
				return err
			}
			parents[c.node] = p
		}
	}
	for rest := w.copies; len(rest) > 0; {
		var runs [][]byte
		for len(runs) < len(rest) && rest[len(runs)].node.level == rest[0].node.level {
			runs = append(runs, rest[len(runs)].run)
		}
		places, err := to.Store(runs)
		if err != nil {
			return err
		}
		for i, place := range places {
			c := &rest[i]
			c.ref = Ref{place, uint32(len(c.run)), xxh3.Hash(c.run)}
			if p := parents[c.parent]; p != nil {
				at, _ := p.search(c.node.low)
				p.setRef(at, c.ref)
				c.vouched = true
			}
		}
		rest = rest[len(runs):]
	}
	if len(w.Header) > 0 && len(w.copies) > 0 {
		root := w.copies[len(w.copies)-1]
		w.Header = root.ref.appendTo(w.Header[:len(w.Header)-refBytes])
	}
	return nil
}

// Stored records what Store achieved, even if it failed. A page that changed
// meanwhile stays dirty, and goes to the back of the queue.
func (t *Tree) Stored(w *Writeback) {
	for _, c := range w.copies {
		n := c.node
		if c.ref.Place == 0 {
			continue
		}
		if n.changes != c.changes {
			if t.released = append(t.released, c.ref); n.queue != nil {
				n.dequeue()
				t.dirty.push(n)
			}
			continue
		}
		n.dequeue()
		n.ref = c.ref
		t.clean.push(n)
		n.parent.page.Load().setRef(n.index(), c.ref)
		if n.parent != &t.top && (!c.vouched || n.parent != c.parent) {
			t.soil(n.parent)
		}
	}
	t.trim(0)
}

// Sweep marks dirty the pages whose places are condemned, so that they are
// stored anew. It covers one directory page from a key on, or less at a Miss, and
// returns where to go on, nil at the end, and the bytes that it marked.
func (t *Tree) Sweep(from []byte, condemned func(place uint64) bool) (rest []byte, marked int, miss *Miss) {
	mark := func(n *node) {
		if n.ref.Place != 0 && condemned(n.ref.Place) {
			marked += int(n.ref.Size)
			t.soil(n)
		}
	}
	n, directory, i := t.descend(from, 1, false)
	if n.level > 1 {
		return from, 0, missAt(n, directory, i)
	}
	for above := n; above != &t.top; above = above.parent {
		mark(above)
	}
	i, found := directory.search(from)
	if !found {
		i--
	}
	for ; i < directory.len(); i++ {
		if child, p := directory.child(i); p != nil {
			mark(child)
		} else if condemned(directory.ref(i).Place) {
			miss = missAt(n, directory, i)
			return miss.low, marked, miss
		}
	}
	return n.high, marked, nil
}
