package pages

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ecfs/ecfs/metadata/internal/entry"
)

type mapBacking map[uint64][]byte

func (m mapBacking) Load(id uint64, buffer []byte) ([]byte, error) {
	page, ok := m[id]
	if !ok {
		return nil, errors.New("no such page")
	}
	return append(buffer, page...), nil
}

func (m mapBacking) store(w *Writeback) {
	for _, id := range w.Dropped {
		delete(m, id)
	}
	for i, id := range w.IDs {
		m[id] = slices.Clone(w.Pages[i])
	}
}

// flush stores every page and empties the cache.
func (m mapBacking) flush(t *Tree) {
	var w Writeback
	t.Collect(&w, 1<<30)
	m.store(&w)
	t.Stored(&w)
	t.Evict(0)
}

func numbered(table byte, n int) []byte {
	return binary.BigEndian.AppendUint32([]byte{table}, uint32(n))
}

func apply(t testing.TB, tree *Tree, e []byte) {
	t.Helper()
	if _, err := tree.Apply(e); err != nil {
		t.Fatal(err)
	}
}

func fill(t testing.TB, tree *Tree, keys int, key func(int) []byte) {
	for i := range keys {
		apply(t, tree, entry.AppendPut(nil, key(i), make([]byte, 50)))
	}
}

func ascending(i int) []byte { return numbered(1, i) }

func TestPagesAreWellFilled(t *testing.T) {
	const keys = 30_000
	shuffled := rand.New(rand.NewPCG(1, 1)).Perm(keys)
	for name, c := range map[string]struct {
		key  func(int) []byte
		fill float64
	}{
		"ascending":           {ascending, 0.95},
		"in three runs":       {func(i int) []byte { return numbered(byte(i%3), i) }, 0.9},
		"descending":          {func(i int) []byte { return numbered(1, keys-i) }, 0.45},
		"descending in a gap": {func(i int) []byte { return numbered(1, []int{i, 2*keys - i}[min(i/268, 1)]) }, 0.45},
		"shuffled":            {func(i int) []byte { return numbered(1, shuffled[i]) }, 0.55},
	} {
		tree := New(nil, 0)
		fill(t, tree, keys, c.key)
		if filled := float64(tree.Bytes()) / float64(tree.Pages()*pageBytes); filled < c.fill {
			t.Errorf("%s: pages are %.0f%% full", name, 100*filled)
		}
	}
}

func TestPagesMergeAndVanish(t *testing.T) {
	backing := mapBacking{}
	tree := New(backing, 1<<30)
	fill(t, tree, 30_000, ascending)
	backing.flush(tree)
	full := tree.Pages()
	for _, step := range []struct {
		goes  func(int) bool
		pages int
	}{{func(i int) bool { return i%10 > 0 }, full / 3}, {func(int) bool { return true }, 1}} {
		for i := range 30_000 {
			if step.goes(i) {
				apply(t, tree, entry.AppendDelete(nil, ascending(i)))
			}
		}
		if backing.flush(tree); tree.Pages() > step.pages || len(backing) != tree.Pages() {
			t.Fatalf("%d pages are left of %d, and %d are stored", tree.Pages(), full, len(backing))
		}
	}
	if tree.Totals() != (entry.Totals{}) || tree.Bytes() != 0 || tree.Cached() != 0 {
		t.Fatalf("an empty tree has %+v and %d bytes", tree.Totals(), tree.Bytes())
	}
}

func TestLostOlderAndFlippedPagesAreNoticed(t *testing.T) {
	backing := mapBacking{}
	tree := New(backing, 1<<30)
	fill(t, tree, 10, ascending)
	backing.flush(tree)
	older := backing[1]
	apply(t, tree, entry.AppendPut(nil, ascending(3), []byte("newer")))
	backing.flush(tree)
	flipped, totals := slices.Clone(backing[1]), tree.Totals()
	flipped[20] ^= 1
	for name, page := range map[string][]byte{"lost": nil, "older": older, "flipped": flipped} {
		backing[1] = page
		if e, err := tree.Get(ascending(3)); err == nil {
			t.Errorf("a page that is %s gave %q", name, e)
		}
		if _, err := tree.Apply(entry.AppendDelete(nil, ascending(3))); err == nil || tree.Totals() != totals {
			t.Errorf("a page that is %s was changed", name)
		}
	}
}

func TestPageChangedDuringWritebackStaysDirty(t *testing.T) {
	backing := mapBacking{}
	tree := New(backing, 0)
	fill(t, tree, 10, ascending)
	var w Writeback
	tree.Collect(&w, 1)
	apply(t, tree, entry.AppendPut(nil, ascending(3), []byte("meanwhile")))
	backing.store(&w)
	tree.Stored(&w)
	if e, err := tree.Get(ascending(3)); err != nil || string(e.Value()) != "meanwhile" || tree.Dirty() == 0 {
		t.Fatalf("got %q, %v", e, err)
	}
}

func FuzzDirectory(f *testing.F) {
	backing := mapBacking{}
	tree := New(backing, 0)
	fill(f, tree, 600, ascending)
	backing.flush(tree)
	f.Add(tree.AppendDirectory(nil))
	f.Fuzz(func(t *testing.T, directory []byte) {
		reopened, err := Reopen(directory, backing, 0)
		if err != nil {
			return
		}
		if !bytes.Equal(reopened.AppendDirectory(nil), directory) {
			t.Fatal("the directory changed")
		}
		if e, err := reopened.Get(ascending(300)); err == nil && e != nil && !bytes.Equal(e.Key(), ascending(300)) {
			t.Fatalf("got %q", e)
		}
	})
}

func FuzzPage(f *testing.F) {
	f.Add(entry.AppendPut(entry.AppendPut(nil, []byte("a"), nil), []byte("b"), []byte("value")))
	f.Fuzz(func(t *testing.T, run []byte) {
		p, err := decodePage(run)
		if err != nil {
			return
		}
		if encoded, _ := p.appendPublic(nil, KeyRange{}); !bytes.Equal(encoded, run) {
			t.Fatal("the page changed")
		}
	})
}
