package metadata

import (
	"bytes"
	"errors"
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

// A Tx reads and changes the store during one View or Update. Slices that it
// returns are valid until its next change or its end, and must not be written to.
//
// If it meets a failure that cannot be mended, it finds nothing and changes
// nothing from then on, and the View or Update returns that failure.
type Tx struct {
	store    *Store
	writable bool
	err      error
	broken   bool // an Update was left half done
	scratch  []byte
}

// View runs read under the store's lock.
func (s *Store) View(read func(*Tx) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unusable != nil {
		return s.unusable
	}
	s.tx.writable, s.tx.err = false, nil
	err := read(&s.tx)
	if s.tx.err != nil {
		return s.tx.err
	}
	return err
}

// Update runs change under the store's lock. Its changes reach the disks in one
// commit. There is no rollback: those made before it returns an error stand.
func (s *Store) Update(change func(*Tx) error) error {
	if s.readOnly {
		return ErrReadOnly
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.congested() {
		s.awaitRelief()
	}
	err := s.change(change)
	if size := s.batch.Size(); size > 0 {
		s.arm()
		if size >= s.batchLimit {
			s.batchFull.raise()
		}
	}
	return err
}

// change runs fn with the lock held. If fn cannot finish, the store stops
// before the lock is released, so half of its work is never committed.
func (s *Store) change(fn func(*Tx) error) (err error) {
	if err := s.Err(); err != nil {
		return err
	}
	s.tx.writable, s.tx.err = true, nil
	finished := false
	defer func() {
		if !finished {
			s.tx.err = errors.New("an operation panicked while it was changing the metadata")
		}
		if s.tx.err != nil {
			s.tx.broken = true
			err = s.stop(s.tx.err)
		}
	}()
	err = fn(&s.tx)
	finished = true
	s.liveBytes.Store(s.local.tree.Bytes())
	if s.local.wantsWriteback() {
		s.writebackDue.raise()
	}
	return err
}

// mended reports whether an access to the tree that ended with err should be made again.
func (tx *Tx) mended(err error) bool {
	if err == nil {
		return false
	}
	tx.err = tx.store.restoreIndex(err)
	return tx.err == nil
}

// Get returns the value of key.
func (tx *Tx) Get(key []byte) ([]byte, bool) {
	for tx.err == nil {
		if e, err := tx.store.local.tree.Get(key); e != nil {
			return e.Value(), true
		} else if !tx.mended(err) {
			break
		}
	}
	return nil, false
}

// Floor returns the greatest key that is not above key, and its value.
func (tx *Tx) Floor(key []byte) (k, v []byte, ok bool) {
	for tx.err == nil {
		if e, err := tx.store.local.tree.Floor(key); e != nil {
			return e.Key(), e.Value(), true
		} else if !tx.mended(err) {
			break
		}
	}
	return nil, nil, false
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
		if c, err := tx.store.local.tree.Seek(key); !tx.mended(err) {
			return c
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
	before := s.local.tree.Totals()
	changed, err := s.local.tree.Apply(e)
	for tx.mended(err) {
		changed, err = s.local.tree.Apply(e)
	}
	if changed {
		s.batch.Add(e)
		if s.audit != nil {
			s.audit.changed(e.Key(), before, s.local.tree.Totals())
		}
	}
}
