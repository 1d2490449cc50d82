package pages

import (
	"slices"

	"github.com/ecfs/ecfs/metadata/internal/entry"
)

// Splits and merges use only cached pages, so that a change cannot fail halfway.

func (t *Tree) newNode(p *page, level int, low, high []byte) *node {
	n := &node{level: level, low: low, high: high}
	n.page.Store(p)
	t.pages++
	t.resident.Add(1)
	t.soil(n)
	return n
}

// split cuts an overfull page. An ascending run of inserts is cut where it
// stands, so that it leaves full pages behind and not half-empty ones.
func (t *Tree) split(n *node, ascending bool) {
	p := n.page.Load()
	if p.live <= pageBytes || p.len() == 1 {
		return
	}
	if n.parent == &t.top {
		t.raiseRoot(n)
	}
	at := p.middle()
	if ascending && p.follows > at {
		at = p.follows - 1
	}
	right := p.cut(at)
	low := right.at(0).Key()
	if n.level == 0 {
		low = separator(p.at(at-1).Key(), low)
	}
	added := t.newNode(right, n.level, slices.Clone(low), n.high)
	n.high = added.low
	n.handOver(added, 0)
	t.soil(n)

	parent, i := n.parent, n.index()+1
	directory := parent.page.Load()
	directory.insertChild(i, entry.AppendPut(nil, added.low, Ref{}.appendTo(nil)))
	parent.adopt(i, added)
	ascending, directory.follows = i == directory.follows, i+1
	t.soil(parent)
	t.split(parent, ascending)
	t.split(n, false)
	t.split(added, false)
}

// separator returns the shortest key above left and not above right.
func separator(left, right []byte) []byte {
	shared := 0
	for shared < len(left) && left[shared] == right[shared] {
		shared++
	}
	return right[:shared+1]
}

// raiseRoot puts a new root above the old one, which is dirty.
func (t *Tree) raiseRoot(old *node) {
	root := t.newNode(newDirectory(Ref{}), t.top.level, nil, nil)
	t.top.level++
	t.top.cachedChildren = 0
	t.top.adopt(0, root)
	root.adopt(0, old)
}

// lowerRoot replaces a root that has one child by that child.
func (t *Tree) lowerRoot(root *node) {
	p, top := root.page.Load(), t.top.page.Load()
	top.setRef(0, p.ref(0))
	top.children[0].Store(p.children[0].Load())
	t.top.level, t.top.cachedChildren = t.top.level-1, 0
	root.handOver(&t.top, 0)
	t.discard(root)
	t.pages--
}

// merge joins a small page to a cached neighbour under the same parent.
func (t *Tree) merge(n *node) {
	p := n.page.Load()
	if n.parent == &t.top {
		if n.level > 0 && p.len() == 1 {
			t.lowerRoot(n)
		}
		return
	}
	directory, at := n.parent.page.Load(), n.index()
	if p.len() == 0 && at > 0 {
		t.unlink(n)
		return
	}
	for i := max(at-1, 0); i <= at && i+1 < directory.len(); i++ {
		left, into := directory.child(i)
		right, from := directory.child(i + 1)
		if into == nil || from == nil || into.live+from.live > pageBytes*3/4 {
			continue
		}
		had := into.len()
		for j := range from.len() {
			into.insert(into.len(), from.at(j))
		}
		into.children = append(into.children, from.children...)
		right.handOver(left, had)
		t.soil(left)
		t.unlink(right)
		return
	}
}

// unlink gives the range of n, which is not a first child, to the page before it.
func (t *Tree) unlink(n *node) {
	parent, i := n.parent, n.index()
	directory := parent.page.Load()
	// The page before is a leaf, or has taken in n's children, whose bounds stay right.
	if before, p := directory.child(i - 1); p != nil {
		before.high = n.high
	}
	directory.remove(i)
	directory.children = slices.Delete(directory.children, i, i+1)
	parent.cachedChildren--
	t.discard(n)
	t.pages--
	if t.soil(parent); directory.live < mergeBytes {
		t.merge(parent)
	}
}
