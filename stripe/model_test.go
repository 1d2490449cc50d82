package stripe

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/ecfs/ecfs/metadata"
)

var shapes = []shape{
	plain,
	{code: "rs:4+2", layout: "standard", disks: 8},
	{code: "rs:3+2", layout: "rotated", disks: 5, cell: 12 << 10},
	{code: "mirror:3", disks: 3},
	{code: "lrc:6+2+2", disks: 10, cell: 8 << 10},
	{code: "ufp:2,3+2", disks: 9, cell: 8 << 10},
	{code: "xcode:5", disks: 5, cell: 8 << 10},
	{code: "clay:4+2", disks: 6, cell: 4 << 10},
	{code: "fusion:4+2", disks: 6, cell: 8 << 10},
	{code: "carousel:6,3,3,6", disks: 6, cell: 8 << 10},
}

func (b *bench) randomStep() {
	sizes := []int{1, 700, 4096, 9000, 70_000, 400_000}
	ino, other := uint64(1+b.rng.IntN(6)), uint64(7+b.rng.IntN(3))
	size := int64(len(b.files[ino]))
	off := b.rng.Int64N(size + 1)
	length := b.rng.Int64N(size - off + 1)
	switch b.rng.IntN(12) {
	case 0, 1:
		b.write(ino, min(size, 600_000), sizes[b.rng.IntN(len(sizes))])
	case 2, 3:
		b.write(ino, b.rng.Int64N(600_000), sizes[b.rng.IntN(len(sizes))])
	case 4:
		b.punch(ino, off, off+length/3)
	case 5:
		b.clone(ino, off, other, b.rng.Int64N(300_000), length)
	case 6:
		b.remove(uint64(1 + b.rng.IntN(9)))
	case 7:
		b.must(b.meta.Commit())
	case 8:
		if all := b.segments(); len(all) > 0 {
			_, err := b.Relocate(context.Background(), all[b.rng.IntN(len(all))].ID, nil)
			b.must(err)
		}
	default:
		b.check(ino, off, int(length), b.rng.IntN(2) == 0)
	}
}

func TestRandomOperationsMatchTheModel(t *testing.T) {
	for seed, sh := range shapes {
		t.Run(sh.code+" "+sh.layout, func(t *testing.T) {
			onBench(t, sh, uint64(seed), func(b *bench) {
				tolerance := b.Profile(0).Code().Tolerance()
				for range 3 {
					for range 70 {
						b.randomStep()
					}
					b.requireWhole()
					b.must(b.meta.Commit())
					b.crash()
					b.open(true, b.rng.Perm(sh.disks)[:tolerance]...)
					b.requireWhole()
					b.reopen(false, b.rng.IntN(sh.disks))
					for range 15 {
						b.randomStep()
					}
					b.reopen(false)
					b.resync()
					b.must(b.meta.Commit())
					if summary := b.Redundancy(); summary.Survives != tolerance || summary.Degraded != 0 {
						t.Fatalf("after a resync: %+v", summary)
					}
				}
				for ino := range b.files {
					b.remove(ino)
				}
				b.reopen(false)
				if left, used := b.segments(), b.Space(0).Used; len(left) != 0 || used != 0 {
					t.Fatalf("%d segments and %d bytes are left of no files", len(left), used)
				}
			})
		})
	}
}

// Each write is followed by a commit, so a cut must leave the state before the
// step or the one after it, with any two disks then lost.
func TestPowerCutAtEveryWrite(t *testing.T) {
	steps := []struct {
		ino  uint64
		off  int64
		size int
	}{{1, 0, 100}, {1, 100, 70_000}, {2, 0, 900_000}, {1, 50, 5000}, {2, 0, 900_000}, {3, 0, 900_000}, {3, 10, 1}}
	for cut, finished := 1, false; !finished; cut++ {
		onBench(t, plain, uint64(cut), func(b *bench) {
			b.shelf.CutPowerAfter(cut)
			promised := maps.Clone(b.files)
			for _, step := range steps {
				if b.tryWrite(step.ino, step.off, b.random(step.size)) != nil || b.meta.Commit() != nil {
					break
				}
				promised = maps.Clone(b.files)
			}
			finished = b.shelf.Powered()
			b.crash()
			b.open(false, b.rng.Perm(6)[:2]...)
			holds := func(files map[uint64][]byte) bool {
				for ino, tried := range b.files {
					got, err := b.read(ino, 0, len(tried), false)
					b.must(err)
					if want := files[ino]; !bytes.Equal(got, slices.Concat(want, make([]byte, len(tried)-len(want)))) {
						return false
					}
				}
				return true
			}
			if !holds(promised) && !holds(b.files) {
				t.Fatalf("a cut at write %d left neither the committed state nor the next", cut)
			}
		})
	}
}

func TestReadersWritersAndCleanerTogether(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		var group sync.WaitGroup
		workers := make([]*bench, 4)
		for i := range workers {
			w := *b
			w.files, w.rng, workers[i] = map[uint64][]byte{}, newRandom(uint64(i)), &w
			group.Go(func() {
				for step := range 60 {
					ino := uint64(1 + i*10 + step%3)
					w.write(ino, w.rng.Int64N(200_000), 1+w.rng.IntN(150_000))
					w.check(ino, 0, len(w.files[ino]), false)
					if step%7 == 0 {
						w.must(w.meta.Commit())
					}
				}
			})
		}
		group.Go(func() {
			for range 8 {
				for _, seg := range b.segments() {
					_, err := b.Relocate(context.Background(), seg.ID, nil)
					b.must(err)
				}
				b.must(b.meta.Commit())
			}
		})
		group.Wait()
		for _, w := range workers {
			maps.Copy(b.files, w.files)
		}
		b.reopen(true, 0, 3)
		b.requireWhole()
	})
}

func TestSequentialWritesMakeOneExtentInEachSegment(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		for off := int64(0); off < 2<<20; off += 10_000 {
			b.write(1, off, 10_000)
		}
		var extents []string
		b.must(b.meta.View(func(tx *metadata.Tx) error {
			b.Extents(tx, 1, 0, func(e Extent) bool { extents = append(extents, fmt.Sprint(e)); return true })
			return nil
		}))
		if len(extents) != len(b.segments()) {
			t.Fatalf("%d segments hold the extents %v", len(b.segments()), extents)
		}
	})
}
