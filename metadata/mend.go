package metadata

import (
	"errors"
	"fmt"
	"sync"

	"github.com/ecfs/ecfs/metadata/internal/entry"
	"github.com/ecfs/ecfs/metadata/internal/index"
	"github.com/ecfs/ecfs/metadata/internal/pages"
)

const (
	// Each repair reads the whole log, so after these it is cheaper to restore everything.
	maxRepairs = 4
	// A folder that has had to be restored this often during one mount is given up.
	maxRestores = 8
)

// A mender supplies the pages that are not cached: from the index, or from the log
// where that has failed. Its methods take a lock that keeps the tables from
// changing, and do the bulk of their I/O without it. An error means that the store
// has stopped, and can no longer be read.
type mender struct {
	store    *Store
	repaired sync.Map // a bad page's Ref to its true bytes, for as long as its generation may last

	mu       sync.Mutex // held during a pass over the log; never while waiting for the store's lock
	repairs  int
	restores int
	next     *replayer // of the tables that are to take over
}

// supply caches a page of t, or replaces t. Either way the caller should look again.
func (m *mender) supply(t *tables, miss *pages.Miss, lock sync.Locker) error {
	s := m.store
	s.local.reads.Add(1)
	cause := miss.Read(t.stored)
	if cause != nil && m.recall(miss) {
		cause = nil
	}
	lock.Lock()
	if err := s.unusable(); err != nil || t != s.local.current() || !t.public.Lacks(miss) {
		lock.Unlock()
		return err
	}
	if cause == nil {
		t.public.Install(miss)
		lock.Unlock()
		return nil
	}
	uncommitted := s.uncommitted()
	lock.Unlock()
	if miss.Leaf() && !errors.Is(cause, index.ErrDamaged) && m.repair(t, miss, uncommitted, cause) {
		return nil
	}
	return m.restore(t, cause, lock)
}

func (m *mender) recall(miss *pages.Miss) bool {
	stored, ok := m.repaired.Load(miss.Ref)
	run, _ := stored.(string)
	return ok && miss.Accept([]byte(run)) == nil
}

// hasRepaired reports whether the true bytes of some bad page are being kept.
func (m *mender) hasRepaired() bool {
	for range m.repaired.Range {
		return true
	}
	return false
}

// repair makes one leaf again, from the log's entries in its range. None of them
// can have changed since it was stored, so the result must match its hash.
func (m *mender) repair(t *tables, miss *pages.Miss, uncommitted []byte, cause error) bool {
	s := m.store
	m.mu.Lock()
	defer m.mu.Unlock()
	if t != s.local.current() || m.recall(miss) {
		return true
	}
	if m.repairs++; m.repairs > maxRepairs || m.next != nil {
		return false
	}
	s.logger.Warn("restoring a page of the index from the disks", "cause", cause)
	found := pages.New(0)
	var finger pages.Finger
	take := func(e entry.Entry) error {
		if miss.Covers(e.Key()) && !isContent(e.Key()) {
			if found.Apply(&finger, e); found.Dirty() > s.local.budget/2 {
				return errors.New("the page's range once held too much")
			}
		}
		return nil
	}
	if _, err := s.log.Replay(func(message []byte) error {
		_, entries, err := s.parseWhileOpen(message)
		return errors.Join(err, eachInRun(entries, take))
	}); err != nil || eachInRun(uncommitted, take) != nil {
		return false
	}
	var run []byte
	if eachEntry(found, func(e entry.Entry) { run = append(run, e...) }); miss.Accept(run) != nil {
		return false
	}
	s.local.countRestore(cause)
	m.repaired.Store(miss.Ref, string(run))
	t.stored.Suspect(miss.Ref.Place)
	s.writebackDue.raise()
	return true
}

// restore replaces broken tables by new ones, made from the log while the old ones
// go on serving what they can. A caller that holds the store's lock may be halfway
// through an Update.
func (m *mender) restore(broken *tables, cause error, lock sync.Locker) error {
	s := m.store
	m.mu.Lock()
	err := m.prepare(broken, cause)
	m.mu.Unlock()
	if err == nil {
		lock.Lock()
		m.mu.Lock()
		err = m.takeOver(broken, cause)
		m.mu.Unlock()
		lock.Unlock()
	}
	if err != nil {
		return err
	}
	if broken.stored != nil {
		broken.stored.Remove()
	}
	s.saver.review(0)
	s.writebackDue.raise()
	return nil
}

// prepare makes the next tables, as of a recent commit.
func (m *mender) prepare(broken *tables, cause error) error {
	s, x := m.store, &m.store.local
	if err := s.unusable(); err != nil || broken != x.current() || m.next != nil {
		return err
	}
	s.logger.Warn("restoring the index from the disks", "cause", cause)
	x.countRestore(cause)
	var empty *tables
	if m.restores++; m.restores > maxRestores || broken.stored == nil {
		empty = x.tablesIn(nil, cause)
	} else {
		if !x.folder.HasRoom(2 * s.liveBytes.Load()) {
			broken.stored.Remove()
		}
		empty = x.tablesIn(x.folder.Renew())
		// The old tables keep their cache meanwhile.
		empty.setBudget(max(x.budget/4, minCacheBytes))
	}
	var err error
	m.next, err = rebuild(s, empty)
	// Each round is shorter, unless commits come faster than they can be replayed.
	for rounds, before := 8, int64(0); err == nil && rounds > 0 && m.next.replayed-before > writebackBytes; rounds-- {
		before = m.next.replayed
		err = m.catchUp()
	}
	return m.failWith(cause, err)
}

// catchUp starts again if a checkpoint has dropped the journal that it needs, or the new pages have failed too.
func (m *mender) catchUp() error {
	s, r := m.store, m.next
	err := r.catchUp()
	if err == nil || s.unusable() != nil {
		return err
	}
	empty := s.local.tablesIn(nil, r.indexErr)
	if r.tables.stored != nil {
		if r.tables.stored.Remove(); r.indexErr == nil {
			empty = s.local.tablesIn(s.local.folder.Renew())
		}
	}
	m.next, err = rebuild(s, empty)
	return err
}

// takeOver adds the last changes to the next tables, and puts them in place. The
// caller holds the store's lock.
func (m *mender) takeOver(broken *tables, cause error) error {
	s := m.store
	if err := s.unusable(); err != nil || broken != s.local.current() {
		return err
	}
	err := m.catchUp()
	if err == nil {
		// The commit being written may be in the journal already; twice does no harm.
		err = eachInRun(s.uncommitted(), m.next.applyEntry)
	}
	if err == nil && m.next.tables.totals() != broken.totals() {
		err = errors.New("what the disks hold does not match the digest in memory")
	}
	if err == nil {
		m.next.tables.setBudget(s.local.budget)
		s.local.tables.Store(m.next.tables)
		s.saver.unsaved.Store(m.next.replayed)
		m.next = nil
	}
	return m.failWith(cause, err)
}

func (m *mender) failWith(cause, err error) error {
	if err == nil {
		return nil
	}
	m.abandon()
	m.store.disable(m.store.stop(fmt.Errorf("restoring the index (%w): %w", cause, err)))
	return m.store.unusable()
}

func (m *mender) abandon() {
	if m.next != nil && m.next.tables.stored != nil {
		m.next.tables.stored.Remove()
	}
	m.next = nil
}

// close waits for a pass over the log to notice that the store is closed.
func (m *mender) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.abandon()
}
