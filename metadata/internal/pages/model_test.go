package pages

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/ecfs/ecfs/metadata/internal/entry"
)

func (b *backed) contents(t *testing.T) map[string]string {
	t.Helper()
	found := map[string]string{}
	for key := []byte{}; key != nil; {
		var c Cursor
		if err := b.retry(func() (miss *Miss) { c, miss = b.Peek(key); return miss }); err != nil {
			t.Fatal(err)
		}
		for e := c.Next(); e != nil; e = c.Next() {
			found[string(e.Key())] = string(e.Value())
		}
		key = c.Rest
	}
	return found
}

// Long keys and values make a tree of several levels from a few thousand entries.
// It changes between the steps of every writeback, grows, and shrinks to nothing.
func TestDeepTreeFollowsModel(t *testing.T) {
	const keys = 6000
	tree, model, random := newBacked(1<<20), map[string]string{}, rand.New(rand.NewPCG(1, 2))
	prefix, height := bytes.Repeat([]byte("k"), 490), 0
	change := func(deleting bool) {
		first := random.IntN(keys)
		for i := first; i < min(first+random.IntN(120), keys); i++ {
			key := fmt.Appendf(prefix[:490:490], "%05d", i)
			if deleting {
				apply(t, tree, entry.AppendDelete(nil, key))
				delete(model, string(key))
			} else {
				value := bytes.Repeat([]byte{byte(random.Uint32())}, random.IntN(5000))
				apply(t, tree, entry.AppendPut(nil, key, value))
				model[string(key)] = string(value)
			}
		}
	}
	var w Writeback
	for round := range 400 {
		busy := func() { change(random.IntN(10) < 1+round/150*4) }
		busy()
		var then map[string]string
		if round%40 == 39 {
			tree.CollectAll(&w)
			then = maps.Clone(model)
		} else {
			tree.Collect(&w, random.IntN(1<<20))
		}
		busy()
		if err := w.Store(tree); err != nil {
			t.Fatal(err)
		}
		busy()
		tree.Stored(&w)
		if height = max(height, tree.top.level); then == nil {
			continue
		}
		reopened, err := Reopen(w.Header, 1<<20)
		if err != nil {
			t.Fatal(err)
		}
		if !maps.Equal((&backed{Tree: reopened, stored: tree.stored}).contents(t), then) || reopened.Pages() != len(tree.stored) {
			t.Fatalf("round %d: the snapshot is wrong, or its %d pages are stored as %d", round, reopened.Pages(), len(tree.stored))
		}
		if !maps.Equal(tree.contents(t), model) || tree.Cached() > tree.Dirty()+3<<20 {
			t.Fatalf("round %d: the tree is wrong, or caches %d bytes", round, tree.Cached())
		}
		sweepOldHalf(t, tree)
	}
	for key := range model {
		apply(t, tree, entry.AppendDelete(nil, []byte(key)))
	}
	if tree.flush(); height < 4 || tree.Pages() > 80 || len(tree.contents(t)) > 0 {
		t.Fatalf("the tree reached %d levels, and %d pages are left", height, tree.Pages())
	}
}

func sweepOldHalf(t *testing.T, tree *backed) {
	limit := tree.last - uint64(tree.Pages()/2)
	for from := []byte{}; from != nil; {
		if err := tree.retry(func() (miss *Miss) {
			from, _, miss = tree.Sweep(from, func(place uint64) bool { return place <= limit })
			return miss
		}); err != nil {
			t.Fatal(err)
		}
	}
	tree.flush()
	for place := range tree.stored {
		if place <= limit {
			t.Fatalf("page %d was not moved", place)
		}
	}
}
