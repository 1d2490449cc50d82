package stripe

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

func TestRestoreReadsWhatItsPlanSays(t *testing.T) {
	for _, c := range []struct {
		shape
		reads float64 // for each byte restored
	}{
		{shape{code: "rs:4+2", disks: 7}, 4},
		{shape{code: "clay:4+2", disks: 7}, 2.5},
		{shape{code: "mirror:2", disks: 3}, 1},
	} {
		c.chunk = 2 << 20
		onBench(t, c.shape, 1, func(b *bench) {
			seg := b.stored(int(b.catalog.Profiles.Get(0).SegmentBytes))
			gone := seg.Slots[0].Chunk.Disk
			b.reopen(false, int(gone))
			var beside []array.DiskID
			for _, slot := range seg.Slots {
				beside = append(beside, slot.Chunk.Disk)
			}
			target, err := b.array.Allocate(array.Want{Count: 1, Beside: beside})
			b.must(err)
			report, err := b.Restore(context.Background(), seg, map[int]array.Chunk{0: target[0]})
			b.must(err)
			if ratio := float64(report.ReadBytes) / float64(report.WrittenBytes); ratio > c.reads || ratio < c.reads*0.97 {
				t.Errorf("%s read %.3f bytes for each that it restored", c.code, ratio)
			}
			b.reopen(true, int(gone), int(seg.Slots[1].Chunk.Disk))
			b.requireWhole()
		})
	}
}

func TestRestoreFinishesPastBadSectors(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		seg := b.stored(300_000)
		for _, cell := range []int{1, 2} {
			disk, at := b.cellOnDisk(seg, 0, cell)
			disk.BadSectorAt(at)
		}
		disk, at := b.cellOnDisk(seg, 0, 0)
		disk.Poke(at, make([]byte, 16<<10))
		seg.view.Slots[0].Missing.Store(true)
		report, err := b.Restore(context.Background(), seg, map[int]array.Chunk{0: seg.Slots[0].Chunk})
		// The two bad blocks are as lost as the one that they would have decoded.
		lost := []Range{{From: 0, To: segment.BlockSize}, {From: 16 << 10, To: 16<<10 + segment.BlockSize}, {From: 32 << 10, To: 32<<10 + segment.BlockSize}}
		if err != nil || !slices.Equal(report.Lost, lost) {
			t.Fatalf("the restore gave %+v, %v", report, err)
		}
		b.check(1, segment.BlockSize, 12<<10, true)
		b.check(1, 64<<10, 200_000, true)
	})
}

func TestFusionTurnsAndTurnsBackWithoutMovingData(t *testing.T) {
	onBench(t, shape{code: "fusion:6+3", disks: 9, cell: 4 << 10, chunk: 512 << 10}, 1, func(b *bench) {
		seg := b.stored(2 << 20)
		data, hosts := []int{0, 1, 2, 3, 4, 5}, seg.Slots
		for range 2 {
			other := b.Profile(seg.Profile).Adapted()
			id, err := b.AddProfile(other)
			b.must(err)
			var parity []array.Chunk
			for column := len(data); column < other.Code().Columns(); column++ {
				chunk, err := b.array.Allocate(array.Want{Count: 1, Only: []array.DiskID{hosts[other.Code().Host(column)].Chunk.Disk}})
				b.must(err)
				parity = append(parity, chunk...)
			}
			_, err = b.Reparity(context.Background(), seg.ID, id, data, parity)
			b.must(err)
			for range 6 {
				b.reopen(true, b.rng.Perm(9)[:3]...)
				b.requireWhole()
			}
			b.reopen(false)
			if seg = b.segments()[0]; seg.Profile != id || !slices.Equal(seg.Slots[:6], hosts[:6]) {
				t.Fatalf("the segment became %+v", seg)
			}
		}
	})
}

func TestRegroupingKeepsTheOrderOfBytes(t *testing.T) {
	onBench(t, shape{code: "ufp:2,3+2", disks: 9, cell: 8 << 10}, 1, func(b *bench) {
		seg := b.stored(1 << 20)
		for _, data := range [][]int{{4, 0, 3, 1, 2}, {1, 2, 0, 4, 3}} {
			var beside []array.DiskID
			for _, slot := range seg.Slots[:5] {
				beside = append(beside, slot.Chunk.Disk)
			}
			parity, err := b.array.Allocate(array.Want{Count: 4, Beside: beside})
			b.must(err)
			_, err = b.Reparity(context.Background(), seg.ID, seg.Profile, data, parity)
			b.must(err)
			b.reopen(true, b.rng.Perm(9)[:3]...)
			b.requireWhole()
			b.reopen(false)
			seg = b.segments()[0]
		}
	})
}

func TestConversionKeepsBytesSharedAndNoFileLessSafe(t *testing.T) {
	for code, copies := range map[string]int64{"rs:3+3": 1, "rs:5+1": 2} {
		onBench(t, plain, 1, func(b *bench) {
			seg := b.stored(300_000)
			b.clone(1, 0, 2, 0, 300_000)
			p, err := placement.NewProfile(code, "", 0, b.array.ChunkSize())
			b.must(err)
			id, err := b.AddProfile(p)
			b.must(err)
			_, err = b.Relocate(context.Background(), seg.ID, func(_ *metadata.Tx, ino uint64) (ProfileID, bool) { return id, ino == 1 })
			b.must(err)
			if used := b.Space(0).Used; used != copies*300_000 || b.Redundancy().Stored[id] != 300_000 {
				t.Errorf("after converting one clone to %s, %d bytes are used: %v", code, used, b.Redundancy().Stored)
			}
			b.requireWhole()
		})
	}
}

func TestAFullStoreRefusesAtOnceAndWinsBackDeletedBytes(t *testing.T) {
	onBench(t, shape{code: "rs:4+2", disks: 6, cell: 16 << 10, size: 12 << 20}, 1, func(b *bench) {
		const size = 50_000
		b.SetReclaimer(func() bool {
			for _, seg := range b.segments() {
				if seg.Sealed && seg.Live < seg.Bytes*3/4 {
					_, err := b.Relocate(context.Background(), seg.ID, nil)
					return err == nil
				}
			}
			return false
		})
		next := uint64(1)
		fill := func() (files int64) {
			for ; ; next, files = next+1, files+1 {
				if err := b.tryWrite(next, 0, b.random(size)); errors.Is(err, ErrNoSpace) {
					return files
				} else if err != nil {
					t.Fatal(err)
				}
			}
		}
		promised := b.Space(0).Available
		first := fill()
		if share := float64(first*size) / float64(promised); share < 0.95 || share > 1.05 {
			t.Fatalf("%.0f%% of the promised bytes fitted", 100*share)
		}
		b.must(b.meta.Commit())
		for ino := uint64(1); ino < next; ino += 2 {
			b.remove(ino)
		}
		if second := fill(); second < first/2*9/10 {
			t.Fatalf("%d files fitted in the place of %d", second, first/2)
		}
		b.reopen(true, 1, 4)
		b.requireWhole()
	})
}

func TestFreedChunksWaitForTheirReaders(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		b.stored(900_000)
		want := b.files[1]
		var r *Reading
		b.must(b.meta.View(func(tx *metadata.Tx) error { r = b.Locate(tx, 1, 0, len(want), true); return nil }))
		defer r.Release()
		b.remove(1)
		b.must(b.meta.Commit())
		b.write(2, 0, 3<<20)
		b.must(b.meta.Commit())
		if got, err := r.Slices(); err != nil || !slices.Equal(slices.Concat(got...), want) {
			t.Fatalf("a read that began before the delete gave other bytes, or %v", err)
		}
	})
}

func TestADirectReadCostsOnlyItsBlocks(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		b.stored(900_000)
		b.check(1, 0, 900_000, true)
		b.shelf.ResetCounters()
		b.check(1, 5*segment.BlockSize, 9*16<<10, true)
		if got := b.shelf.Counters().ReadBytes; got != 9*16<<10 {
			t.Fatalf("reading nine cells cost %d bytes", got)
		}
	})
}

func TestHardDisksStream(t *testing.T) {
	const size, speed = 96 << 20, 50e6
	onBench(t, shape{code: "rs:4+2", disks: 6, chunk: 4 << 20}, 1, func(b *bench) {
		for _, disk := range b.shelf.Disks() {
			disk.Spin(speed, 8*time.Millisecond)
		}
		b.reopen(false)
		// The clock is simulated, so these figures count seeks and not processor time.
		requireShare := func(what string, disks float64, work func()) {
			start := time.Now()
			work()
			if share := size / time.Since(start).Seconds() / (disks * speed); share < 0.7 {
				t.Errorf("%s reached %.2f of %v disks", what, share, disks)
			}
		}
		piece := b.random(1 << 20)
		requireShare("writing", 4, func() {
			for off := int64(0); off < size; off += 1 << 20 {
				w, err := b.Write(0, piece, off)
				b.must(err)
				b.must(b.meta.Update(func(tx *metadata.Tx) error { b.Map(tx, 1, off, w); return nil }))
			}
			b.must(b.meta.Commit())
		})
		readAll := func() {
			for off := int64(0); off < size; off += 1 << 20 {
				if got, err := b.read(1, off, 1<<20, false); err != nil || !slices.Equal(got, piece) {
					t.Fatalf("wrong bytes at %d, or %v", off, err)
				}
			}
		}
		b.reopen(false)
		requireShare("reading", 6, readAll)
		b.reopen(true, 0, 1)
		requireShare("reading without two", 4, readAll)
	})
}

func TestARepairCountsOnlyOnceItIsDurable(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		b.reopen(false, 0)
		b.write(1, 0, 100_000)
		b.reopen(false)
		b.resync()
		before := b.Redundancy().Survives
		b.must(b.meta.Commit())
		if after := b.Redundancy().Survives; before != 1 || after != 2 {
			t.Fatalf("the array survives %d losses before the commit, and %d after", before, after)
		}
	})
}
