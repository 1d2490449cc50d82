package metadata_test

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/metadata"
)

// A history is each state that a workload passed through, from the last one
// that a commit acknowledged.
type history []contents

// crashWorkload commits, rolls, checkpoints, loses a disk and unmounts. It ends
// early if the power fails.
func (m *mounted) crashWorkload() (h history) {
	random := rand.New(rand.NewPCG(7, 7))
	h = history{maps.Clone(m.model)}
	change := func(changes, valueBytes int, finish func() error) func() error {
		return func() error {
			if err := m.churn(random, changes, 200, valueBytes); err != nil {
				return err
			}
			h = append(h, maps.Clone(m.model))
			if err := finish(); err != nil {
				return err
			}
			h = h[len(h)-1:]
			return nil
		}
	}
	succeed(m.t, m.open())
	for _, step := range []func() error{
		m.start,
		change(3, 50, m.Commit),
		change(20, 1000, m.Commit),
		change(40, 12000, m.Commit), // larger than a set
		change(5, 50, m.Checkpoint),
		func() error { m.shelf.Disk(m.holders()[0]).FailWrites(); return nil },
		change(5, 2000, m.Commit),
		change(2, 50, m.Close),
	} {
		if err := step(); err != nil {
			if m.shelf.Powered() {
				m.t.Fatalf("with the power on: %v", err)
			}
			break
		}
	}
	return h
}

// settleOn requires the store to hold one of the states, which becomes the model.
func (m *mounted) settleOn(h history) {
	m.t.Helper()
	found, err := m.read()
	succeed(m.t, err)
	if !slices.ContainsFunc(h, func(c contents) bool { return maps.Equal(c, found) }) {
		m.t.Fatalf("the store holds %d keys, and is in none of the %d states allowed", len(found), len(h))
	}
	m.model = found
}

// crashAt cuts the power at the n-th write of the workload, and reports whether there was one.
func (m *mounted) crashAt(n int) (history, bool) {
	m.shelf.CutPowerAfter(n)
	h := m.crashWorkload()
	cut := !m.shelf.Powered()
	m.crash()
	for _, d := range m.shelf.Disks() {
		d.Plug()
	}
	return h, cut
}

func crashBase(t *testing.T, o metadata.Options) *mounted {
	base := formatStore(t, o)
	base.fill(1, 50<<10)
	base.unmount()
	return base
}

func TestPowerCutAtEveryWrite(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		base := crashBase(t, metadata.Options{})
		n := 0
		for cut := true; cut; {
			n += scaled(1, 11)
			var h history
			m := base.on(base.shelf.Clone(uint64(n)))
			h, cut = m.crashAt(n)
			lost := rand.New(rand.NewPCG(uint64(n), 0)).Perm(fixtureDisks)

			reader := m.on(m.shelf.Clone(1))
			reader.options.ReadOnly = true
			reader.mount(lost[:2]...)
			reader.settleOn(h)
			reader.unmount()

			// What recovery has shown and mirrored must not vanish later.
			m.mount(lost[:n%2]...)
			m.settleOn(h)
			m.crash()
			m.mount(lost[:2]...)
			m.verify()
			m.commit("after", "the crash")
			m.remount(lost[:2]...)
			m.verify()
			m.unmount()
		}
		if n < 100 {
			t.Fatalf("the workload made only %d writes", n)
		}
	})
}

func TestPowerCutAtEveryWriteOfRecovery(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		base := crashBase(t, metadata.Options{})
		for first := 13; first < 22; first += scaled(1, 5) { // among the first two commits
			crashed := base.on(base.shelf.Clone(uint64(first)))
			h, _ := crashed.crashAt(first)
			for n, cut := 1, true; cut; n++ {
				m := crashed.on(crashed.shelf.Clone(uint64(n)))
				m.shelf.CutPowerAfter(n)
				succeed(t, m.open())
				err := m.start()
				if cut = !m.shelf.Powered(); !cut {
					succeed(t, err)
				}
				m.crash()
				m.options.ReadOnly = true
				m.mount(rand.New(rand.NewPCG(uint64(n), uint64(first))).Perm(fixtureDisks)[:3]...)
				m.settleOn(h)
				m.unmount()
			}
		}
	})
}

func copyFolder(t *testing.T, from string) string {
	to := t.TempDir()
	succeed(t, os.CopyFS(to, os.DirFS(from)))
	return to
}

func TestPowerCutWithEachKindOfIndex(t *testing.T) {
	stale := t.TempDir()
	base := crashBase(t, metadata.Options{IndexDir: stale})
	whole := base.on(base.shelf.Clone(0))
	whole.options.IndexDir = copyFolder(t, stale)
	whole.crashAt(0)
	future := whole.options.IndexDir

	for n, cut := 1, true; cut; n += scaled(7, 61) {
		kind := []string{"kept", "stale", "deleted", "future"}[n%4]
		t.Run(fmt.Sprint(n, " ", kind), func(t *testing.T) {
			var h history
			m := base.on(base.shelf.Clone(uint64(n)))
			m.t, m.options, cut = t, metadata.Options{IndexDir: copyFolder(t, stale), Memory: int64(n % 8 / 4)}, false
			h, cut = m.crashAt(n)
			switch kind {
			case "stale":
				m.options.IndexDir = copyFolder(t, stale)
			case "deleted":
				succeed(t, os.RemoveAll(m.options.IndexDir))
			case "future":
				m.options.IndexDir = copyFolder(t, future)
			}
			m.mount(rand.New(rand.NewPCG(uint64(n), 0)).Perm(fixtureDisks)[:2]...)
			defer m.abandon()
			m.settleOn(h)
		})
	}
}

func TestAbandonedTailNeverReplays(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		m := formatStore(t, metadata.Options{})
		m.commit("kept", "1")
		before, holders := m.shelf.Clone(1), m.holders()
		m.commit("abandoned", "1")
		m.crash()
		// Only one disk took the last commit, and it is away during recovery.
		lone := holders[0]
		for _, d := range holders[1:] {
			m.shelf.Disk(d).Poke(0, before.Disk(d).Peek(0, 4<<20))
		}
		delete(m.model, "abandoned")
		m.mount(lone)
		m.verify()
		m.crash()
		m.mount()
		m.verify()
	})
}

// The last commit may have freed chunks. Recovery must not write to any while
// one disk alone has that commit, as its loss would bring their old owner back.
func TestRecoveryMirrorsBeforeItReusesSpace(t *testing.T) {
	withStore(t, func(t *testing.T, base *mounted) {
		before, holders := base.shelf.Clone(1), base.holders()
		base.commit("frees", "chunks")
		base.crash()
		for _, d := range holders[1:] {
			base.shelf.Disk(d).Poke(0, before.Disk(d).Peek(0, 4<<20))
		}
		reuses := 0
		for n, cut := 1, true; cut; n++ {
			m := base.on(base.shelf.Clone(uint64(n)))
			m.shelf.CutPowerAfter(n)
			succeed(t, m.open())
			var free []int64
			for d := range fixtureDisks {
				c := array.Chunk{Disk: array.DiskID(d)}
				if slices.Contains(holders, d) {
					c.Index = 1
				}
				free = append(free, simdisk.ChunkOffset(m.array, c))
			}
			cut = m.start() != nil
			m.crash()
			for d, offset := range free {
				if !bytes.Equal(m.shelf.Disk(d).Peek(offset, 16<<10), make([]byte, 16<<10)) {
					reuses++
					m.options.ReadOnly = true
					m.mount(holders[0])
					m.verify()
					m.unmount()
					break
				}
			}
		}
		if reuses == 0 {
			t.Fatal("recovery never wrote to a free chunk")
		}
	})
}

func TestCrashesCostNoSpace(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		m := formatStore(t, metadata.Options{})
		for i := range 20 {
			m.commit(fmt.Sprint(i), "value")
			m.crash()
			m.mount()
			if stats := m.Stats(); !stats.Unclean || stats.Sets != 1 || m.usedChunks() != fixtureCopies {
				t.Fatalf("after crash %d: %+v, and %d chunks in use", i, stats, m.usedChunks())
			}
		}
		m.verify()
	})
}

func TestManyKeysAreDeletedAcrossKills(t *testing.T) {
	extents, step := scaled(500_000, 50_000), scaled(2000, 200)
	inBubble(t, func(t *testing.T) {
		m := formatOn(t, newShelf(256<<20), 4<<20, metadata.Options{})
		prefix := metadata.AppendFileKey(nil, 7, metadata.KindExtent)
		for i := 0; i < extents; i += step {
			succeed(t, m.Update(func(tx *metadata.Tx) error {
				for j := i; j < i+step; j++ {
					tx.Put(append(prefix, byte(j>>16), byte(j>>8), byte(j)), []byte("extent"))
				}
				return nil
			}))
		}
		succeed(t, m.Commit())
		for steps := 1; m.Stats().Keys > 0; steps++ {
			succeed(t, m.Update(func(tx *metadata.Tx) error {
				for range step {
					if k, _, ok := tx.Ceiling(prefix); ok {
						tx.Delete(k)
					}
				}
				return nil
			}))
			if waiting := m.Stats().UncommittedBytes; waiting > 5<<20 {
				t.Fatalf("%d bytes are uncommitted", waiting)
			}
			switch steps % 130 {
			case 100:
				succeed(t, m.Commit())
			case 0:
				m.crash()
				m.mount()
			}
		}
		succeed(t, m.Checkpoint())
		if stats := m.Stats(); stats.Bytes != 0 || m.usedChunks() != 2*fixtureCopies {
			t.Fatalf("%+v, and %d chunks in use", stats, m.usedChunks())
		}
	})
}
