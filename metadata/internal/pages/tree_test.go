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

// A backed tree has its pages in a map, and reads them as it needs them.
type backed struct {
	*Tree
	finger Finger
	stored map[uint64][]byte
	last   uint64
}

func newBacked(budget int64) *backed { return &backed{Tree: New(budget), stored: map[uint64][]byte{}} }

func (b *backed) Load(place uint64, buffer []byte) ([]byte, error) {
	page, ok := b.stored[place]
	if !ok {
		return nil, errors.New("no such page")
	}
	return append(buffer, page...), nil
}

func (b *backed) Store(pages [][]byte) (places []uint64, _ error) {
	for _, page := range pages {
		b.last++
		b.stored[b.last], places = slices.Clone(page), append(places, b.last)
	}
	return places, nil
}

func (b *backed) Release(place uint64, size int) {
	if page, ok := b.stored[place]; !ok || len(page) != size {
		panic("a page was released twice, or with the wrong size")
	}
	delete(b.stored, place)
}

// flush stores every page, empties the cache, and returns the header.
func (b *backed) flush() []byte {
	var w Writeback
	b.CollectAll(&w)
	_ = w.Store(b)
	b.Stored(&w)
	b.Evict(0)
	return w.Header
}

func (b *backed) retry(access func() *Miss) error {
	for miss := access(); miss != nil; miss = access() {
		if err := miss.Read(b); err != nil {
			return err
		}
		b.Install(miss)
	}
	return nil
}

func (b *backed) get(key []byte) (e entry.Entry, err error) {
	err = b.retry(func() (miss *Miss) { e, miss = b.Get(&b.finger, key); return miss })
	return e, err
}

func (b *backed) apply(e []byte) error {
	return b.retry(func() *Miss { _, miss := b.Apply(&b.finger, e); return miss })
}

func numbered(table byte, n int) []byte {
	return binary.BigEndian.AppendUint32([]byte{table}, uint32(n))
}

func apply(t testing.TB, tree *backed, e []byte) {
	t.Helper()
	if err := tree.apply(e); err != nil {
		t.Fatal(err)
	}
}

func fill(t testing.TB, tree *backed, keys int, key func(int) []byte) {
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
		tree := newBacked(0)
		fill(t, tree, keys, c.key)
		// One page is the directory.
		if filled := float64(tree.Bytes()) / float64((tree.Pages()-1)*pageBytes); filled < c.fill {
			t.Errorf("%s: pages are %.0f%% full", name, 100*filled)
		}
	}
}

func TestPagesMergeAndVanish(t *testing.T) {
	tree := newBacked(1 << 30)
	fill(t, tree, 30_000, ascending)
	tree.flush()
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
		if tree.flush(); tree.Pages() > step.pages || len(tree.stored) != tree.Pages() {
			t.Fatalf("%d pages are left of %d, and %d are stored", tree.Pages(), full, len(tree.stored))
		}
	}
	if tree.Totals() != (entry.Totals{}) || tree.Bytes() != 0 || tree.Cached() != 0 {
		t.Fatalf("an empty tree has %+v and %d bytes", tree.Totals(), tree.Bytes())
	}
}

func TestLostOlderAndFlippedPagesAreNoticed(t *testing.T) {
	tree := newBacked(1 << 30)
	fill(t, tree, 10, ascending)
	tree.flush()
	older := tree.stored[tree.last]
	apply(t, tree, entry.AppendPut(nil, ascending(3), []byte("newer")))
	tree.flush()
	flipped, totals := slices.Clone(tree.stored[tree.last]), tree.Totals()
	flipped[20] ^= 1
	for name, page := range map[string][]byte{"lost": nil, "older": older, "flipped": flipped} {
		tree.stored[tree.last] = page
		if e, err := tree.get(ascending(3)); err == nil {
			t.Errorf("a page that is %s gave %q", name, e)
		}
		if err := tree.apply(entry.AppendDelete(nil, ascending(3))); err == nil || tree.Totals() != totals {
			t.Errorf("a page that is %s was changed", name)
		}
	}
}

func TestPageChangedDuringWritebackStaysDirty(t *testing.T) {
	tree := newBacked(0)
	fill(t, tree, 10, ascending)
	var w Writeback
	tree.Collect(&w, 1)
	apply(t, tree, entry.AppendPut(nil, ascending(3), []byte("meanwhile")))
	_ = w.Store(tree)
	tree.Stored(&w)
	if e, err := tree.get(ascending(3)); err != nil || string(e.Value()) != "meanwhile" || tree.Dirty() == 0 {
		t.Fatalf("got %q, %v", e, err)
	}
}

func FuzzDirectory(f *testing.F) {
	tree := newBacked(0)
	fill(f, tree, 600, ascending)
	f.Add(tree.flush())
	f.Fuzz(func(t *testing.T, directory []byte) {
		reopened, err := Reopen(directory, 0)
		if err != nil {
			return
		}
		if !bytes.Equal(reopened.appendHeader(nil), directory) {
			t.Fatal("the directory changed")
		}
		if e, err := (&backed{Tree: reopened, stored: tree.stored}).get(ascending(300)); err == nil && e != nil && !bytes.Equal(e.Key(), ascending(300)) {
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
		if encoded := p.appendTo(nil); !bytes.Equal(encoded, run) {
			t.Fatal("the page changed")
		}
	})
}
