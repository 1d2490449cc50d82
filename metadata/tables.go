package metadata

import (
	"bytes"

	"github.com/ecfs/ecfs/metadata/internal/entry"
	"github.com/ecfs/ecfs/metadata/internal/index"
	"github.com/ecfs/ecfs/metadata/internal/pages"
)

// tables is the store's whole map. File content has a tree of its own, which is
// never stored in the index. A restoration replaces the tables as a whole.
type tables struct {
	public, content *pages.Tree
	stored          *index.Pages // nil while all is in memory
	writer          pageWriter
}

// newTables caches about budget bytes of a tree whose pages are in stored.
func newTables(public *pages.Tree, stored *index.Pages, budget int64) *tables {
	t := &tables{public: public, content: pages.New(0), stored: stored}
	t.writer.tree, t.writer.stored = public, stored
	t.setBudget(budget)
	return t
}

func (t *tables) setBudget(bytes int64) {
	t.public.SetBudget(bytes)
	t.writer.budget, t.writer.limit = bytes, bytes
}

// fingers belong to one reader or writer of the tables.
type fingers struct{ public, content pages.Finger }

func (t *tables) treeOf(f *fingers, key []byte) (*pages.Tree, *pages.Finger) {
	if isContent(key) {
		return t.content, &f.content
	}
	return t.public, &f.public
}

func (t *tables) totals() entry.Totals {
	public, content := t.public.Totals(), t.content.Totals()
	return entry.Totals{Keys: public.Keys + content.Keys, Digest: public.Digest + content.Digest}
}

func (t *tables) bytes() int64 { return t.public.Bytes() + t.content.Bytes() }

func (t *tables) apply(f *fingers, e entry.Entry) (changed bool, miss *pages.Miss) {
	tree, finger := t.treeOf(f, e.Key())
	return tree.Apply(finger, e)
}

func (t *tables) seek(f *fingers, key []byte) (pages.Cursor, *pages.Miss) {
	tree, finger := t.treeOf(f, key)
	c, miss := tree.Seek(finger, key)
	stopAtOtherTree(&c, key)
	return c, miss
}

// peek is seek for a pass over everything.
func (t *tables) peek(key []byte) (pages.Cursor, *pages.Miss) {
	tree := t.public
	if isContent(key) {
		tree = t.content
	}
	c, miss := tree.Peek(key)
	stopAtOtherTree(&c, key)
	return c, miss
}

func stopAtOtherTree(c *pages.Cursor, key []byte) {
	if isContent(key) {
		c.StopAt(contentEnd)
	} else if len(key) == 0 || key[0] < contentStart[0] {
		c.StopAt(contentStart)
	}
}

// contentFloor returns the greatest entry of file content that is not above key.
func (t *tables) contentFloor(f *fingers, key []byte) entry.Entry {
	if bytes.Compare(key, contentStart) < 0 {
		return nil
	}
	e, low, _ := t.content.Floor(&f.content, key)
	for e == nil && len(low) > 0 {
		e, low, _ = t.content.Before(low)
	}
	return e
}

// eachEntry visits the entries of a tree that is all in memory.
func eachEntry(tree *pages.Tree, visit func(entry.Entry)) {
	for key := []byte{}; key != nil; {
		c, _ := tree.Peek(key)
		for e := c.Next(); e != nil; e = c.Next() {
			visit(e)
		}
		key = c.Rest
	}
}

// eachInRun visits the entries of a run that is known to be well formed.
func eachInRun(run []byte, visit func(entry.Entry) error) error {
	for len(run) > 0 {
		e := entry.At(run)
		if err := visit(e); err != nil {
			return err
		}
		run = run[len(e):]
	}
	return nil
}
