package metadata

import "sync/atomic"

// A Watermark follows some of a store's changes, and tells without waiting
// whether they are durable. Its zero value has seen no change.
type Watermark struct {
	round atomic.Uint64 // of commits; it or any later one covers the changes
}

// Raise counts the changes of the update under way.
func (w *Watermark) Raise(tx *Tx) { w.round.Store(tx.store.begun.Load() + 1) }

// Durable reports whether a commit is known to have covered every change that was counted.
func (w *Watermark) Durable(s *Store) bool { return s.finished.Load() >= w.round.Load() }
