package metadata_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

// takeAllSpace allocates, as data would, all but the store's reserve.
func (m *mounted) takeAllSpace() (taken []array.Chunk) {
	for {
		sets, copies := m.Reserve()
		chunks, err := m.array.Allocate(array.Want{Count: 1, Keep: sets, KeepWidth: copies})
		if err != nil {
			failWith(m.t, err, array.ErrNoSpace)
			return taken
		}
		taken = append(taken, chunks...)
	}
}

func TestFullArrayGoesOnCommitting(t *testing.T) {
	for _, size := range []int{150 << 10, 1500 << 10} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			withStore(t, func(t *testing.T, m *mounted) {
				m.fill(1, size)
				succeed(t, m.Checkpoint())
				taken := m.takeAllSpace()
				if sets := m.Stats().Sets + m.array.Fit(fixtureCopies); size < fixtureChunk && sets > 6 {
					t.Fatalf("one set of metadata takes %d, used and reserved", sets)
				}
				random, crashes := rand.New(rand.NewPCG(2, 2)), 0
				rewrite := func() error {
					return m.Update(func(tx *metadata.Tx) error {
						for range 1 + random.IntN(60) {
							tx.Put(fmt.Appendf(nil, "key %06d", random.IntN(size/500)), []byte(noise(random, 484)))
						}
						return nil
					})
				}
				for crashes < scaled(25, 4) {
					for _, d := range m.shelf.Disks() {
						d.Slow(time.Millisecond)
					}
					m.shelf.CutPowerAfter(1 + random.IntN(300))
					for rewrite() == nil && (random.IntN(3) > 0 || m.Commit() == nil) {
						if m.shelf.Powered() && m.Spare() != fixtureCopies-1 {
							t.Fatalf("a full array has only %d spare copies", m.Spare())
						}
					}
					if m.shelf.Powered() {
						t.Fatalf("after %d crashes: %v", crashes, m.Err())
					}
					crashes++
					m.crash()
					succeed(t, m.open())
					for _, c := range taken {
						succeed(t, m.array.Claim(c))
					}
					succeed(t, m.start())
					taken = append(taken, m.takeAllSpace()...)
				}
				m.deleteRange("key")
				succeed(t, m.Checkpoint())
				if stats := m.Stats(); stats.Keys > 0 || stats.Sets > 2 {
					t.Fatalf("%+v", stats)
				}
			})
		})
	}
}

func TestJournalStaysInProportion(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		random := rand.New(rand.NewPCG(3, 3))
		for range 400 {
			succeed(t, m.churn(random, 30, 100, 500))
			succeed(t, m.Commit())
			synctest.Wait()
			if stats := m.Stats(); stats.Sets > 6 {
				t.Fatalf("%+v", stats)
			}
		}
		if checkpoints := m.Stats().Checkpoints; checkpoints < 2 || checkpoints > 8 {
			t.Fatalf("%d checkpoints for 5 MB of changes", checkpoints)
		}
	})
}

func TestCheckpointRunsBesideChanges(t *testing.T) {
	withStore(t, func(t *testing.T, m *mounted) {
		m.fill(1, 4<<20)
		for _, d := range m.shelf.Disks() {
			d.Slow(5 * time.Millisecond)
		}
		done, random, changes := make(chan error, 1), rand.New(rand.NewPCG(4, 4)), 0
		go func() { done <- m.Checkpoint() }()
		for ; len(done) == 0; changes++ {
			succeed(t, m.churn(random, 20, 10_000, 100))
			time.Sleep(time.Millisecond)
		}
		succeed(t, <-done)
		if changes < 50 {
			t.Fatalf("only %d updates ran during the checkpoint", changes)
		}
		succeed(t, m.Commit())
		m.crash()
		m.mount()
		m.verify()
	})
}

func TestMountReadsAndWritesLittle(t *testing.T) {
	m := formatOn(t, newShelf(256<<20), 4<<20, metadata.Options{IndexDir: t.TempDir()})
	m.fill(1, 1<<20)
	written := m.Stats().JournalBytes
	m.unmount()
	cost := func(what string, readLimit int64) {
		m.shelf.ResetCounters()
		a, err := array.Assemble(m.shelf.Devices(), array.Options{})
		succeed(t, err)
		m.shelf.ResetCounters()
		m.array = a
		m.Store, err = metadata.Open(a, m.options)
		succeed(t, err)
		if c := m.shelf.Counters(); c.ReadBytes > readLimit || c.Writes > 0 {
			t.Fatalf("opening %s cost %+v", what, c)
		}
		succeed(t, m.start())
		m.verify()
	}
	cost("with an index", 8<<10)
	m.unmount()
	if c := m.shelf.Counters(); c.WrittenBytes > 256<<10 {
		t.Fatalf("a mount with no change cost %+v", c)
	}
	m.options.IndexDir = ""
	cost("without an index", written+8<<10)
	m.commit("key", "value")
	m.crash()
	cost("after a crash", written+3<<20)
}
