package metadata

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/metadata/internal/index"
	"github.com/ecfs/ecfs/metadata/internal/pages"
)

const (
	writebackBytes = 1 << 20 // copied under the store's lock at a time
	snapshotBytes  = 2 << 20 // left for a save to copy at once
)

// alone is the lock of a caller that holds the store's already, or has tables to itself.
type alone struct{}

func (alone) Lock()   {}
func (alone) Unlock() {}

// A pageWriter stores a tree's changed pages, and moves those that lie among
// garbage. Its methods take a lock that gives them the tree to themselves, and do
// their I/O without it.
type pageWriter struct {
	tree   *pages.Tree
	stored *index.Pages
	budget int64

	// These change under the store's lock.
	limit   int64 // dirty bytes at which writers wait
	retryAt int64 // dirty bytes at which to try again after a problem

	problem atomic.Pointer[error] // why pages stay in memory
	unsaved atomic.Int64          // bytes stored since the last save
	pinned  atomic.Bool           // a save would let garbage go

	mu        sync.Mutex // held for each of the steps below
	batch     pages.Writeback
	condemned func(place uint64) bool // during a sweep
	sweepFrom []byte
}

func (w *pageWriter) trouble() error {
	if problem := w.problem.Load(); problem != nil {
		return *problem
	}
	return nil
}

func (w *pageWriter) due() bool {
	return w.stored != nil && w.tree.Held() > max(w.budget*3/4, w.retryAt)
}

func (w *pageWriter) overfull() bool {
	return w.stored != nil && w.tree.Held() > w.limit && w.problem.Load() == nil
}

// store writes out the batch.
func (w *pageWriter) store(lock sync.Locker) error {
	err := w.batch.Store(w.stored)
	lock.Lock()
	w.tree.Stored(&w.batch)
	if err != nil {
		w.problem.Store(&err)
		w.retryAt = w.tree.Held() + w.budget/8
	} else if w.batch.Bytes() > 0 {
		w.problem.Store(nil)
		w.retryAt = 0
	}
	lock.Unlock()
	w.unsaved.Add(int64(w.batch.Bytes()))
	w.pinned.Store(w.stored.Prune() && err == nil)
	return err
}

// storeSome writes one batch if more than keep bytes are dirty, and reports whether it did.
func (w *pageWriter) storeSome(lock sync.Locker, keep int64) (bool, error) {
	lock.Lock()
	needed := w.tree.Held() > keep
	if needed {
		w.tree.Collect(&w.batch, int(min(writebackBytes, w.budget/8)))
	}
	lock.Unlock()
	if !needed {
		return false, nil
	}
	return true, w.store(lock)
}

// sweepSome marks about quota bytes of condemned pages dirty, and reports whether there were any.
func (w *pageWriter) sweepSome(lock sync.Locker, fetch func(*pages.Miss) error, quota int) (bool, error) {
	if w.condemned == nil {
		if w.condemned, w.sweepFrom = w.stored.Condemn(), []byte{}; w.condemned == nil {
			return false, nil
		}
	}
	for quota > 0 && w.sweepFrom != nil {
		lock.Lock()
		rest, marked, miss := w.tree.Sweep(w.sweepFrom, w.condemned)
		lock.Unlock()
		// A directory page with nothing to move counts as well, as it may have been read.
		w.sweepFrom, quota = rest, quota-max(marked, 1<<10)
		if miss != nil {
			if err := fetch(miss); err != nil {
				return true, err
			}
		}
	}
	if w.sweepFrom != nil {
		return true, nil
	}
	// An empty batch tells the index of the last pages that were released.
	w.condemned = nil
	lock.Lock()
	w.tree.Collect(&w.batch, 0)
	lock.Unlock()
	return true, w.store(lock)
}

// step does a little writing and half as much sweeping, so that the dirty pages
// dwindle. It reports whether there may be more of either to do.
func (w *pageWriter) step(lock sync.Locker, fetch func(*pages.Miss) error) (wrote, swept bool, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if wrote, err = w.storeSome(lock, w.budget/2); err == nil && w.trouble() == nil {
		swept, err = w.sweepSome(lock, fetch, int(min(writebackBytes, w.budget/8)/2))
	}
	return wrote, swept, err
}

// flush stores every page, for a caller that has the tree to itself.
func (w *pageWriter) flush() (err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for more := true; more && err == nil; {
		more, err = w.storeSome(alone{}, 0)
	}
	return err
}

// fetchAlone is the fetch of a caller that has the tree to itself, and mends nothing.
func (w *pageWriter) fetchAlone(miss *pages.Miss) error {
	if err := miss.Read(w.stored); err != nil {
		return errors.Join(index.ErrDamaged, err)
	}
	w.tree.Install(miss)
	return nil
}

// snapshot makes the tree of one moment durable in the index, and returns its header.
// It calls atMoment under the lock; an error from that abandons the snapshot.
func (w *pageWriter) snapshot(lock sync.Locker, atMoment func() error) (_ *index.Draft, header []byte, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	// Writers may dirty half as much as is stored, so this ends however fast they are.
	few := min(snapshotBytes, w.budget/2)
	lock.Lock()
	limit := min(w.tree.Held()+few, w.budget)
	lock.Unlock()
	for more := true; more && err == nil && limit > few; {
		more, err = w.storeSome(lock, few)
		limit -= int64(w.batch.Bytes()/2 + 1)
		lock.Lock()
		w.limit = max(limit, few)
		lock.Unlock()
	}
	lock.Lock()
	if w.limit = w.budget; err == nil {
		err = atMoment()
	}
	if err == nil {
		w.tree.CollectAll(&w.batch)
	}
	lock.Unlock()
	if err == nil {
		err = w.store(lock)
	}
	header, w.batch = w.batch.Header, pages.Writeback{}
	if err != nil {
		return nil, nil, err
	}
	draft, err := w.stored.Draft()
	return draft, header, err
}

// A relievingLock is the store's lock for one who may have made room for writers.
type relievingLock struct{ store *Store }

func (l relievingLock) Lock() { l.store.mu.Lock() }

func (l relievingLock) Unlock() {
	l.store.relieve()
	l.store.mu.Unlock()
}

// writeBackPages keeps room in the cache, so that no request waits for Badger.
func (s *Store) writeBackPages() {
	for warned := false; s.await(s.writebackDue); {
		t := s.local.current()
		fetch := func(miss *pages.Miss) error { return s.mender.supply(t, miss, s.mu.RLocker()) }
		for more := t.stored != nil; more && t == s.local.current() && s.unusable() == nil && !s.isClosing(); {
			wrote, swept, err := t.writer.step(relievingLock{s}, fetch)
			if errors.Is(err, index.ErrDamaged) {
				_ = s.mender.restore(t, err, s.mu.RLocker()) // a failure has stopped the store
			} else if err != nil && !warned && t == s.local.current() && s.unusable() == nil {
				s.logger.Warn("keeping the index's changes in memory", "cause", err)
			}
			warned = err != nil || warned && !wrote
			s.saver.review(0)
			more = err == nil && (wrote || swept)
		}
	}
}
