package pages

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/ecfs/ecfs/metadata/internal/entry"
	"github.com/ecfs/ecfs/metadata/internal/wire"
)

// A Ref says where a page is stored, and what must be found there. A directory
// page has an entry for each child: its least key, and its Ref as the value.
//
//	| place 8 | size 4 | XXH3 8 |
type Ref struct {
	Place uint64 // chosen by the backing, and never 0
	Size  uint32
	Hash  uint64
}

const (
	refBytes = 20
	// No tree is higher, as a directory page holds at least 30 entries before it splits.
	maxHeight = 16
)

func (r Ref) appendTo(b []byte) []byte {
	le := binary.LittleEndian
	return le.AppendUint64(le.AppendUint32(le.AppendUint64(b, r.Place), r.Size), r.Hash)
}

func readRef(r *wire.Reader) Ref { return Ref{r.Uint64(), r.Uint32(), r.Uint64()} }

func newDirectory(only Ref) *page {
	p := &page{follows: -1}
	p.insertChild(0, entry.AppendPut(nil, nil, only.appendTo(nil)))
	return p
}

func decodeDirectory(run, low []byte) (*page, error) {
	p, err := decodePage(run)
	if err != nil {
		return nil, err
	}
	if p.len() == 0 || !bytes.Equal(p.at(0).Key(), low) {
		return nil, errors.New("a directory page does not start at its bound")
	}
	for i := range p.len() {
		if len(p.at(i).Value()) != refBytes {
			return nil, errors.New("a directory page has an entry that names no page")
		}
	}
	p.children = make([]atomic.Pointer[node], p.len())
	return p, nil
}

// ref is out of date while the child is dirty.
func (p *page) ref(i int) Ref { return readRef(wire.NewReader(p.at(i).Value())) }

func (p *page) setRef(i int, r Ref) { r.appendTo(p.at(i).Value()[:0]) }

func (p *page) insertChild(i int, e entry.Entry) {
	p.insert(i, e)
	p.children = slices.Insert(p.children, i, atomic.Pointer[node]{})
}

// child returns a nil page if the child is not cached.
func (p *page) child(i int) (*node, *page) {
	n := p.children[i].Load()
	if n == nil {
		return nil, nil
	}
	return n, n.page.Load()
}

// index returns the place of n among its parent's entries.
func (n *node) index() int {
	i, _ := n.parent.page.Load().search(n.low)
	return i
}

func (n *node) adopt(i int, child *node) {
	child.parent = n
	n.cachedChildren++
	n.page.Load().children[i].Store(child)
}

// handOver tells the cached children of to, from index i on, that they have moved there from n.
func (n *node) handOver(to *node, i int) {
	for children := to.page.Load().children; i < len(children); i++ {
		if child := children[i].Load(); child != nil {
			n.cachedChildren--
			to.adopt(i, child)
		}
	}
}

// appendHeader appends all that Reopen needs.
//
//	| keys 8 | digest 8 | bytes 8 | pages 8 | height 1 | root's Ref |
func (t *Tree) appendHeader(b []byte) []byte {
	for _, field := range [...]uint64{t.totals.Keys, t.totals.Digest, uint64(t.bytes), uint64(t.pages)} {
		b = binary.LittleEndian.AppendUint64(b, field)
	}
	return t.top.page.Load().ref(0).appendTo(append(b, byte(t.top.level)))
}

// Reopen returns the tree that a Writeback's Header describes, with nothing cached.
func Reopen(header []byte, budget int64) (*Tree, error) {
	r := wire.NewReader(header)
	totals := entry.Totals{Keys: r.Uint64(), Digest: r.Uint64()}
	size, pages, height, root := r.Uint64(), r.Uint64(), int(r.Uint8()), readRef(r)
	if err := r.Finish(); err != nil {
		return nil, fmt.Errorf("the header of the pages: %w", err)
	}
	if height < 1 || height > maxHeight {
		return nil, fmt.Errorf("the pages cannot be %d levels deep", height)
	}
	t := newTree(budget, height, root)
	t.totals, t.bytes, t.pages = totals, int64(size), int(pages)
	return t, nil
}
