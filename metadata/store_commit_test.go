package metadata_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/metadata"
)

// withStore runs a test on a new store in memory, on a simulated clock.
func withStore(t *testing.T, test func(*testing.T, *mounted)) {
	t.Helper()
	inBubble(t, func(t *testing.T) { test(t, formatStore(t, metadata.Options{})) })
}

func TestSmallCommitIsOneBlockOnEachCopy(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.shelf.ResetCounters()
		for i := range 1000 {
			m.put("inode", strings.Repeat("x", 100+i%7))
		}
		succeed(t, m.Commit())
		if c := m.shelf.Counters(); c.Writes != fixtureCopies || c.WrittenBytes != fixtureCopies*4096 || c.Flushes > fixtureCopies || c.Reads > 0 {
			t.Fatalf("the commit cost %+v", c)
		}
		m.crash()
		m.mount()
		m.verify()
	})
}

func TestNothingChangedMeansNoIO(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.commit("key", "value")
		m.shelf.ResetCounters()
		m.commit("key", "value")
		time.Sleep(time.Hour)
		if c := m.shelf.Counters(); c != (simdisk.Counters{}) {
			t.Fatalf("an idle store did %+v", c)
		}
	})
}

func TestFormatWritesNothingBeforeItsFirstCommit(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		shelf := newShelf(64 << 20)
		a, err := array.Create(shelf.Devices(), array.CreateOptions{})
		succeed(t, err)
		defer a.Close()
		s, err := metadata.Format(a, metadata.Options{})
		succeed(t, err)
		succeed(t, s.Start(&stubParticipant{array: a}, fixtureCopies))
		succeed(t, s.Close())
		if shelf.Writes() > 0 {
			t.Fatalf("%d writes", shelf.Writes())
		}
	})
}

func TestChangesBecomeDurableUnasked(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.put("updated", "1")
		time.Sleep(3 * time.Second)
		m.crash()
		m.mount()
		m.verify()

		m.participant.stage = func(tx *metadata.Tx) { tx.Put([]byte("staged"), []byte("2")) }
		m.model["staged"] = "2"
		m.Touch()
		time.Sleep(3 * time.Second)
		m.crash()
		m.mount()
		m.verify()
	})
}

func TestAChangeThatMissesASlowCommitIsDurableInFiveSeconds(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		flushing := make(chan struct{}, 2)
		m.participant.flush = func() (bool, error) {
			flushing <- struct{}{}
			time.Sleep(2400 * time.Millisecond)
			return false, nil
		}
		m.put("first", "1")
		<-flushing
		m.put("second", "2")
		time.Sleep(5 * time.Second)
		m.crash()
		m.participant.flush = nil
		m.mount()
		m.verify()
	})
}

func TestConcurrentCallersShareCommits(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		for _, d := range m.shelf.Disks() {
			d.Slow(10 * time.Millisecond)
		}
		before := m.Stats().Commits
		var callers sync.WaitGroup
		for i := range 50 {
			key := fmt.Sprint(i)
			m.model[key] = "value"
			callers.Go(func() {
				err := m.Update(func(tx *metadata.Tx) error { tx.Put([]byte(key), []byte("value")); return nil })
				if err = errors.Join(err, m.Commit()); err != nil {
					t.Error(err)
				}
			})
		}
		callers.Wait()
		if commits := m.Stats().Commits - before; commits > 2 {
			t.Fatalf("%d commits", commits)
		}
		m.crash()
		m.mount()
		m.verify()
	})
}

func TestStagingAgainJoinsTheSameCommit(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		rounds := 0
		m.participant.stage = func(tx *metadata.Tx) {
			rounds++
			tx.Put([]byte("rounds"), fmt.Append(nil, rounds))
		}
		m.shelf.ResetCounters()
		m.participant.flush = func() (bool, error) {
			if m.shelf.Counters().Writes > 0 {
				t.Error("the record was written before the data was flushed")
			}
			return rounds < 3, nil
		}
		before := m.participant.committed.Load()
		m.commit("key", "value")
		if writes, told := m.shelf.Counters().Writes, m.participant.committed.Load()-before; writes != fixtureCopies || told != 1 {
			t.Fatalf("%d writes, and %d calls of Committed", writes, told)
		}
		m.model["rounds"] = "3"
		m.crash()
		m.mount()
		m.verify()
	})
}

func TestUnfinishedWorkIsNeverCommitted(t *testing.T) {
	errFlush := errors.New("the data is not durable")
	half := func(m *mounted, rest func(*metadata.Tx)) error {
		return m.Update(func(tx *metadata.Tx) error {
			tx.Put([]byte("half"), nil)
			rest(tx)
			return nil
		})
	}
	for word, spoil := range map[string]func(*mounted) error{
		"not durable": func(m *mounted) error {
			m.participant.flush = func() (bool, error) { return false, errFlush }
			return errors.Join(half(m, func(*metadata.Tx) {}), m.Commit())
		},
		"513 bytes": func(m *mounted) error {
			return half(m, func(tx *metadata.Tx) { tx.Put(make([]byte, metadata.MaxKey+1), nil) })
		},
		"131073": func(m *mounted) error {
			return half(m, func(tx *metadata.Tx) { tx.Put([]byte("k"), make([]byte, metadata.MaxValue+1)) })
		},
		"panicked": func(m *mounted) (err error) {
			defer func() { _, err = recover(), m.Err() }()
			return half(m, func(*metadata.Tx) { panic("a bug") })
		},
	} {
		t.Run(word, func(t *testing.T) {
			inBubble(t, func(t *testing.T) {
				m := formatStore(t, metadata.Options{})
				m.commit("kept", "1")
				failWith(t, spoil(m), metadata.ErrStopped, word)
				failWith(t, m.Commit(), metadata.ErrStopped)
				failWith(t, m.Update(nil), metadata.ErrStopped)
				if found, err := m.read(); err != nil || found["kept"] != "1" {
					t.Fatalf("a stopped store cannot be read: %v", err)
				}
				failWith(t, m.Close(), metadata.ErrStopped, word)
				m.array.Close()
				m.mount()
				m.verify()
			})
		})
	}
}

func TestLargestEntryAndViewThatWrites(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.commit(strings.Repeat("k", metadata.MaxKey), strings.Repeat("v", metadata.MaxValue))
		m.commit("", "")
		failWith(t, m.View(func(tx *metadata.Tx) error { tx.Put([]byte("k"), nil); return nil }), metadata.ErrReadOnly)
		succeed(t, m.Checkpoint())
		m.remount()
		m.verify()
	})
}

func TestStopReleasesWaiters(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		release, results := make(chan struct{}), make(chan error, 2)
		m.participant.flush = func() (bool, error) { <-release; return false, nil }
		m.put("key", "value")
		for range 2 {
			go func() { results <- m.Commit() }()
		}
		synctest.Wait()
		m.Stop(errTooManyLost)
		failWith(t, <-results, errTooManyLost)
		close(release)
		failWith(t, <-results, errTooManyLost)
	})
}

func TestFastWritersAreSlowed(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		for _, d := range m.shelf.Disks() {
			d.Slow(20 * time.Millisecond)
		}
		random := rand.New(rand.NewPCG(1, 1))
		for range 1000 {
			succeed(t, m.churn(random, 4, 100_000, 500))
			if waiting := m.Stats().UncommittedBytes; waiting > fixtureChunk+16<<10 {
				t.Fatalf("%d bytes are uncommitted", waiting)
			}
		}
		m.remount()
		m.verify()
	})
}

func TestReadOnlyWritesNothing(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.commit("key", "value")
		m.crash()
		writes := m.shelf.Writes()
		m.options.ReadOnly = true
		m.mount()
		m.verify()
		failWith(t, m.Update(nil), metadata.ErrReadOnly)
		failWith(t, m.start(), metadata.ErrReadOnly)
		failWith(t, m.Checkpoint(), metadata.ErrReadOnly)
		m.unmount()
		if m.shelf.Writes() != writes {
			t.Fatal("a read-only store wrote")
		}
	})
}

func TestCachedKeysCostNoAllocation(t *testing.T) {
	m := formatStore(t, metadata.Options{})
	m.fill(1, 100<<10)
	var n byte
	allocations := testing.AllocsPerRun(100, func() {
		_ = m.Update(func(tx *metadata.Tx) error {
			var key [metadata.FileKeyLength]byte
			var value [64]byte
			n++
			value[0] = n
			k := metadata.AppendFileKey(key[:0], 7, metadata.KindInode)
			tx.Put(k, value[:])
			tx.Get(k)
			tx.Floor(k)
			tx.Ceiling(k)
			tx.Scan(k, k, func(_, _ []byte) bool { return true })
			return nil
		})
	})
	if allocations > 0 {
		t.Fatalf("%v allocations", allocations)
	}
}
