package metadata

import (
	"bytes"
	"fmt"

	"github.com/ecfs/ecfs/internal/feature"
	"github.com/ecfs/ecfs/metadata/internal/entry"
	"github.com/ecfs/ecfs/metadata/internal/pages"
)

// The limits of a key and of a value, in bytes.
const (
	MaxKey   = entry.MaxKey
	MaxValue = entry.MaxValue
)

// A Tx reads and changes the store during one Read, View or Update. Slices that it
// returns are valid until its next change or its end, and must not be written to.
//
// If it meets a failure that cannot be mended, it finds nothing and changes
// nothing from then on, and the transaction returns that failure.
type Tx struct {
	store    *Store
	tables   *tables
	fingers  fingers
	writable bool
	err      error
	broken   bool // an Update was left half done
	scratch  []byte

	restartable bool
	restarts    int         // that are left
	missed      *pages.Miss // for which the function has been abandoned
}

// Get returns the value of key.
func (tx *Tx) Get(key []byte) ([]byte, bool) {
	for tx.err == nil {
		tree, finger := tx.tables.treeOf(&tx.fingers, key)
		if e, miss := tree.Get(finger, key); e != nil {
			return e.Value(), true
		} else if !tx.fetched(miss) {
			break
		}
	}
	return nil, false
}

// Floor returns the greatest key that is not above key, and its value.
func (tx *Tx) Floor(key []byte) (k, v []byte, ok bool) {
	e := tx.publicFloor(key)
	if content := tx.tables.contentFloor(&tx.fingers, key); content != nil && (e == nil || bytes.Compare(content.Key(), e.Key()) > 0) {
		e = content
	}
	if e == nil || tx.err != nil {
		return nil, nil, false
	}
	return e.Key(), e.Value(), true
}

func (tx *Tx) publicFloor(key []byte) (e entry.Entry) {
	var end []byte // of the page to look in, once key's own has had nothing
	for tx.err == nil {
		var low []byte
		var miss *pages.Miss
		if end == nil {
			e, low, miss = tx.tables.public.Floor(&tx.fingers.public, key)
		} else {
			e, low, miss = tx.tables.public.Before(end)
		}
		if t := tx.tables; tx.fetched(miss) {
			if t != tx.tables {
				end = nil // restored tables have other bounds
			}
		} else if end = low; e != nil || len(low) == 0 {
			break
		}
	}
	return e
}

// Ceiling returns the least key that is not below key, and its value.
func (tx *Tx) Ceiling(key []byte) (k, v []byte, ok bool) {
	for c := tx.seek(key); ; c = tx.seek(c.Rest) {
		if e := c.Next(); e != nil {
			return e.Key(), e.Value(), true
		}
		if c.Rest == nil {
			return nil, nil, false
		}
	}
}

// Scan yields, in order, the keys that have prefix and are not below from, until
// yield returns false. The function may read the store, but not change it.
func (tx *Tx) Scan(from, prefix []byte, yield func(k, v []byte) bool) {
	if bytes.Compare(from, prefix) < 0 {
		from = prefix
	}
	for c := tx.seek(from); ; c = tx.seek(c.Rest) {
		for e := c.Next(); e != nil; e = c.Next() {
			if !bytes.HasPrefix(e.Key(), prefix) || !yield(e.Key(), e.Value()) {
				return
			}
		}
		if c.Rest == nil || !bytes.HasPrefix(c.Rest, prefix) {
			return
		}
	}
}

func (tx *Tx) seek(key []byte) pages.Cursor {
	for tx.err == nil {
		if c, miss := tx.tables.seek(&tx.fingers, key); miss == nil {
			return c
		} else if !tx.fetched(miss) {
			break
		}
	}
	return pages.Cursor{}
}

// Put sets key to value. It copies both.
func (tx *Tx) Put(key, value []byte) {
	if tx.admits(len(key), len(value)) {
		tx.scratch = entry.AppendPut(tx.scratch[:0], key, value)
		tx.apply(tx.scratch)
	}
}

// Delete removes key, if it is there.
func (tx *Tx) Delete(key []byte) {
	if tx.admits(len(key), 0) {
		tx.scratch = entry.AppendDelete(tx.scratch[:0], key)
		tx.apply(tx.scratch)
	}
}

// Require says that this update writes a record which only a build with these
// features can read. The commit lists them in the labels first.
func (tx *Tx) Require(features feature.Set) {
	if tx.admits(0, 0) {
		tx.store.required.Or(uint32(features))
	}
}

func (tx *Tx) admits(keyBytes, valueBytes int) bool {
	switch {
	case tx.err != nil:
	case !tx.writable:
		tx.err = fmt.Errorf("%w inside View", ErrReadOnly)
	case keyBytes > MaxKey || valueBytes > MaxValue:
		tx.err = fmt.Errorf("a key of %d bytes with a value of %d is past the limits of %d and %d", keyBytes, valueBytes, MaxKey, MaxValue)
	}
	return tx.err == nil
}

func (tx *Tx) apply(e entry.Entry) {
	s := tx.store
	var before entry.Totals
	if s.audit != nil {
		before = tx.tables.totals()
	}
	tree, finger := tx.tables.treeOf(&tx.fingers, e.Key())
	changed, miss := tree.Apply(finger, e)
	for tx.fetched(miss) {
		changed, miss = tx.tables.apply(&tx.fingers, e)
	}
	tx.ForbidRestart()
	if changed {
		s.batch.Add(e)
		if s.audit != nil {
			s.audit.changed(e.Key(), before, tx.tables.totals())
		}
	}
}
