package pages

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/zeebo/xxh3"
)

// ErrMismatch means that bytes are not those of the page that was stored.
var ErrMismatch = errors.New("it does not match its hash")

// A Backing stores pages. It may lose or spoil them.
type Backing interface {
	// Load appends a page's bytes to buffer.
	Load(place uint64, buffer []byte) ([]byte, error)
	// Store returns a new place for each page.
	Store(pages [][]byte) (places []uint64, err error)
	// Release tells that a page of so many bytes is no longer wanted.
	Release(place uint64, size int)
}

// A Miss is a page that is needed and not cached. Its methods do not touch the tree.
type Miss struct {
	Ref       Ref
	low, high []byte
	level     int
	passing   bool // it is wanted once, and should be the first to be evicted
	page      *page
}

func missAt(parent *node, directory *page, i int) *Miss {
	m := &Miss{Ref: directory.ref(i), low: slices.Clone(directory.at(i).Key()), high: parent.high, level: parent.level - 1}
	if i+1 < directory.len() {
		m.high = slices.Clone(directory.at(i + 1).Key())
	}
	return m
}

// Leaf reports whether the page holds the map's own entries.
func (m *Miss) Leaf() bool { return m.level == 0 }

// Covers reports whether key belongs in the page, or beneath it.
func (m *Miss) Covers(key []byte) bool {
	return bytes.Compare(m.low, key) <= 0 && (m.high == nil || bytes.Compare(key, m.high) < 0)
}

// Read fetches and verifies the page, for Install.
func (m *Miss) Read(from Backing) error {
	run, err := from.Load(m.Ref.Place, make([]byte, 0, arenaBytes))
	if err == nil {
		err = m.Accept(run)
	}
	if err != nil {
		return fmt.Errorf("page %x: %w", m.Ref.Place, err)
	}
	return nil
}

// Accept is Read for bytes that come from elsewhere. It keeps them.
func (m *Miss) Accept(run []byte) (err error) {
	switch {
	case xxh3.Hash(run) != m.Ref.Hash:
		return ErrMismatch
	case m.Leaf():
		m.page, err = decodePage(run)
	default:
		m.page, err = decodeDirectory(run, m.low)
	}
	return err
}

// vacancy returns where the page of m belongs, or nil if the tree has moved on since.
func (t *Tree) vacancy(m *Miss) (parent *node, directory *page, i int) {
	parent, directory, i = t.descend(m.low, m.level, false)
	if parent.level != m.level+1 || directory.ref(i) != m.Ref {
		return nil, nil, 0
	}
	return parent, directory, i
}

// Lacks reports whether the tree still needs the page. If not, a failure to read
// it means nothing: its place may have been released.
func (t *Tree) Lacks(m *Miss) bool {
	parent, _, _ := t.vacancy(m)
	return parent != nil
}

// Install caches a page that has been read, if the tree still needs it.
func (t *Tree) Install(m *Miss) {
	t.mu.Lock()
	defer t.mu.Unlock()
	parent, directory, i := t.vacancy(m)
	if parent == nil {
		return
	}
	now := missAt(parent, directory, i) // a neighbour may have left it a wider range
	n := &node{low: now.low, high: now.high, level: m.level}
	n.ref = m.Ref
	n.page.Store(m.page)
	parent.adopt(i, n)
	t.resident.Add(1)
	t.trim(m.page.footprint())
	if m.passing {
		t.clean.pushOldest(n)
	} else {
		t.clean.push(n)
	}
}
