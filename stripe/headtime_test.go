package stripe

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/drive"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/metadata"
)

// fillSegments writes whole segments to inode 1, and keeps no copy. Reads are checked
// by their checksums.
func (b *bench) fillSegments(count int64) (size int64) {
	piece := b.random(1 << 20)
	size = count * b.catalog.Profiles.Get(0).SegmentBytes
	for off := int64(0); off < size; off += 1 << 20 {
		w, err := b.Write(0, piece[:min(1<<20, size-off)], off)
		b.must(err)
		b.must(b.meta.Update(func(tx *metadata.Tx) error { b.Map(tx, 1, off, w); return nil }))
	}
	b.must(b.meta.Commit())
	return size
}

// headTime is how long the heads spend reading during work, over the time that so
// many bytes would take with no seek.
func (b *bench) headTime(bytes int64, work func()) float64 {
	b.shelf.ResetCounters()
	work()
	return float64(b.shelf.ReadTime()) / float64(drive.HardDisk.Transfer(bytes))
}

func (b *bench) stream(size int64) {
	for off := int64(0); off < size; off += 1 << 20 {
		_, err := b.read(1, off, int(min(1<<20, size-off)), false)
		b.must(err)
	}
}

// rebuild moves every chunk of a disk to the disk that its segment does not use.
func (b *bench) rebuild(lost int) {
	for _, seg := range b.segments() {
		var unused []array.DiskID
		for _, disk := range b.array.Disks() {
			if !slices.ContainsFunc(seg.Slots, func(s Slot) bool { return s.Chunk.Disk == disk.ID }) {
				unused = append(unused, disk.ID)
			}
		}
		if slot := slices.IndexFunc(seg.Slots, func(s Slot) bool { return int(s.Chunk.Disk) == lost }); slot >= 0 {
			spare, err := b.array.Allocate(array.Want{Count: 1, Only: unused})
			b.must(err)
			_, err = b.Restore(context.Background(), seg, map[int]array.Chunk{slot: spare[0]})
			b.must(err)
		}
	}
}

func TestHardDisksSpendLittleTimeSeeking(t *testing.T) {
	const chunk = 16 << 20
	// The times are in columns. Reed-Solomon repairs from k, and a seek to each is 0.1 more.
	for _, test := range []struct {
		shape
		read, repair float64
	}{
		{shape{code: "clay:4+2", disks: 6}, 4.9, 3.3},
		{shape{code: "clay:4+2", layout: "frm", disks: 6}, 5.3, 4.7},
		{shape{code: "lrc:4+2+1", disks: 7}, 4.8, 2.5},
	} {
		t.Run(test.code+test.layout, func(t *testing.T) {
			test.chunk, test.spins = chunk, true
			test.disks++
			onBench(t, test.shape, 1, func(b *bench) {
				start := time.Now()
				size := b.fillSegments(1)
				if took := time.Since(start); took > 2*drive.HardDisk.Transfer(chunk) {
					t.Errorf("a segment is written in %v", took)
				}
				lost := int(b.segments()[0].Slots[0].Chunk.Disk)
				b.reopen(false, lost)
				if columns := b.headTime(size/4, func() { b.stream(size) }); columns > test.read {
					t.Errorf("a degraded read takes %.2f columns", columns)
				}
				b.reopen(false, lost)
				if columns := b.headTime(size/4, func() { b.rebuild(lost) }); columns > test.repair {
					t.Errorf("a repair takes %.2f columns", columns)
				}
			})
		})
	}
}

func TestAScrubInBandsMendsEveryCopyOfATable(t *testing.T) {
	onBench(t, shape{code: "lrc:4+2+1", layout: "runs", disks: 7, cell: 4 << 10, spins: true}, 1, func(b *bench) {
		b.write(1, 0, int(b.catalog.Profiles.Get(0).SegmentBytes))
		b.reopen(false)
		seg := b.segments()[0]
		for _, slot := range seg.Slots {
			b.shelf.Disk(int(slot.Chunk.Disk)).RotAt(simdisk.ChunkOffset(b.array, slot.Chunk) + b.array.ChunkSize() - 1)
		}
		if bad, repaired, lost := b.scrub(true); bad != 7 || repaired != 7 || lost != 0 {
			t.Errorf("%d bad, %d repaired, %d lost", bad, repaired, lost)
		}
		b.requireWhole()
	})
}
