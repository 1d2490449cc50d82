package metadata

import (
	"errors"

	"github.com/ecfs/ecfs/metadata/internal/pages"
)

// Read runs read under the store's lock, which other Reads share. No change comes
// between its start and its end. It may be restarted, as after Tx.AllowRestart.
func (s *Store) Read(read func(*Tx) error) error { return s.look(read, true) }

// View runs read once, and alone. It is for a function that changes state which
// the store's lock guards; any other should use Read.
func (s *Store) View(read func(*Tx) error) error { return s.look(read, false) }

func (s *Store) look(read func(*Tx) error, shared bool) error {
	tx, _ := s.readers.Get().(*Tx)
	if tx == nil {
		tx = &Tx{store: s}
	}
	defer s.readers.Put(tx)
	for tx.restarts = s.local.maxRestarts(); ; tx.restarts-- {
		err := tx.look(read, shared)
		if tx.missed == nil {
			return err
		}
		if err := s.mender.supply(tx.tables, tx.missed, s.mu.RLocker()); err != nil {
			return err
		}
	}
}

func (tx *Tx) look(read func(*Tx) error, shared bool) error {
	s := tx.store
	if shared {
		s.mu.RLock()
		defer s.mu.RUnlock()
	} else {
		s.mu.Lock()
		defer s.mu.Unlock()
	}
	if tx.begin(); shared {
		tx.AllowRestart()
	}
	if err := s.unusable(); err != nil {
		return err
	}
	return tx.run(read)
}

// Update runs change under the store's lock, alone. Its changes reach the disks in
// one commit. There is no rollback: those made before it returns an error stand.
func (s *Store) Update(change func(*Tx) error) error { return s.updateAdmitted(change, false) }

// UpdateSmall is Update for a few records that nobody would try to store again. It
// never fails with ErrIndexFull.
func (s *Store) UpdateSmall(change func(*Tx) error) error { return s.updateAdmitted(change, true) }

func (s *Store) updateAdmitted(change func(*Tx) error, small bool) error {
	if s.readOnly {
		return ErrReadOnly
	}
	for restarts := s.local.maxRestarts(); ; restarts-- {
		t, miss, err := s.update(change, small, restarts)
		if miss == nil {
			return err
		}
		if err := s.mender.supply(t, miss, s.mu.RLocker()); err != nil {
			return err
		}
	}
}

func (s *Store) update(change func(*Tx) error, small bool, restarts int) (*tables, *pages.Miss, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.congested() {
		s.awaitRelief()
	}
	if err := s.admit(); err != nil && !small {
		return nil, nil, err
	}
	s.tx.restarts = restarts
	err := s.change(change)
	if size := s.batch.Size(); size > 0 {
		s.arm()
		if size >= s.batchLimit {
			s.batchFull.raise()
		}
	}
	return s.tx.tables, s.tx.missed, err
}

// admit refuses an Update for whose pages there is no memory, once the index has been tried again.
func (s *Store) admit() error {
	if s.local.refusal(s.local.current()) == nil || s.Err() != nil {
		return nil
	}
	s.local.current().writer.problem.Store(nil) // so the store counts as congested until the answer is in
	s.writebackDue.raise()
	s.awaitRelief()
	return s.local.refusal(s.local.current())
}

// change runs fn with the lock held. If fn cannot finish, the store stops
// before the lock is released, so half of its work is never committed.
func (s *Store) change(fn func(*Tx) error) (err error) {
	s.tx.begin()
	if err := s.Err(); err != nil {
		return err
	}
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
	err = s.tx.run(fn)
	finished = true
	s.liveBytes.Store(s.tx.tables.bytes())
	if s.tx.tables.writer.due() {
		s.writebackDue.raise()
	}
	return err
}

// AllowRestart lets the store abandon the transaction's function at any read of a page
// that is not cached, read the page without the lock, and call the function again.
// Otherwise other callers wait for that read.
//
// It lasts until the first Put or Delete, or ForbidRestart. Up to there the function
// must do nothing that it could not do twice, or leave half done, and must hold no
// mutex of its own that is not released by a defer.
func (tx *Tx) AllowRestart() { tx.restartable = tx.restarts > 0 }

// ForbidRestart says that the function is about to do what it cannot do twice.
func (tx *Tx) ForbidRestart() { tx.restartable, tx.restarts = false, 0 }

// Restartable reports whether a page that is read now would keep nobody waiting, and
// whether any may need reading. It then pays to look up what the changes will touch.
func (tx *Tx) Restartable() bool { return tx.restartable && !tx.tables.public.Whole() }

func (tx *Tx) begin() {
	tx.tables, tx.err, tx.restartable, tx.missed = tx.store.local.current(), nil, false, nil
}

var errRestart = errors.New("a transaction is to be restarted")

// run returns early, with missed set, if fn is to be restarted.
func (tx *Tx) run(fn func(*Tx) error) error {
	defer func() {
		if tx.missed != nil {
			_ = recover() // it is errRestart
		}
	}()
	err := fn(tx)
	if tx.err != nil {
		return tx.err
	}
	return err
}

// fetched reports whether an access that ended with miss should be made again.
func (tx *Tx) fetched(miss *pages.Miss) bool { return miss != nil && tx.fetch(miss) }

func (tx *Tx) fetch(miss *pages.Miss) bool {
	if tx.restartable {
		// The function is unwound, as it would take an empty answer for a missing record.
		tx.missed = miss
		panic(errRestart)
	}
	s := tx.store
	s.local.lockedReads.Add(1)
	tx.err = s.mender.supply(tx.tables, miss, alone{})
	tx.tables = s.local.current()
	return tx.err == nil
}
