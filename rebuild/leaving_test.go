package rebuild

import (
	"bytes"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
)

// rotData spoils the first block of each chunk of data on a disk, and returns what those then hold.
func (b *bench) rotData(disk array.DiskID) map[int64][]byte {
	b.must(b.Stripes.SealOpen())
	b.must(b.Meta.Commit())
	rotten, d := map[int64][]byte{}, b.shelf.Disk(int(disk))
	for _, seg := range b.segments() {
		for _, slot := range stores.SlotsOn(seg, disk) {
			at := simdisk.ChunkOffset(b.Array, seg.Slots[slot].Chunk)
			d.RotAt(at)
			rotten[at] = d.Peek(at, 4*kib)
		}
	}
	if len(rotten) == 0 {
		b.Fatal("the disk holds no data")
	}
	return rotten
}

func TestRemovalRepairsNothingOnTheLeavingDisk(t *testing.T) {
	onBench(t, "4+2", 7, func(b *bench) {
		b.write("/a", 12*mib)
		rotten := b.rotData(3)
		b.must(b.Array.SetLeaving(3, true))
		b.verify()
		if r := b.done(b.RemoveDisk(b.Context(), "3", nil)); r.BadBlocks["disk 3"] == 0 {
			b.Fatalf("the damage went unnoticed: %+v", r)
		}
		for at, was := range rotten {
			if !bytes.Equal(b.shelf.Disk(3).Peek(at, len(was)), was) {
				b.Fatalf("the block at %d was rewritten", at)
			}
		}
		b.verifyWithout(3, 0, 1)
	})
}

func TestLeavingDiskIsNotResynced(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.must(b.SetOffline("3"))
		b.write("/a", 12*mib)
		b.must(b.Stripes.SealOpen())
		b.must(b.Meta.Commit())
		_, err := b.AddDisk(b.shelf.Add(testDisk).Device(), false)
		b.must(err)
		b.must(b.Array.SetLeaving(3, true))
		before := b.shelf.Disk(3).Counters().WrittenBytes
		b.must(b.SetOnline("3"))
		b.done(b.RemoveDisk(b.Context(), "3", nil))
		b.settle(0)
		// Labels are still written, and erased at the end.
		if written := b.shelf.Disk(3).Counters().WrittenBytes - before; written > mib {
			b.Fatalf("%d bytes were written to the leaving disk", written)
		}
		b.expect(Healthy, 2)
		b.verifyWithout(3, 0, 1)
	})
}

func TestDiskThatStaysAfterAllIsRepaired(t *testing.T) {
	onBench(t, "4+2", 7, func(b *bench) {
		b.write("/a", 24*mib)
		b.rotData(3)
		b.must(b.SetSettings(Settings{GraceSeconds: -1, RateLimit: 256 * kib}))
		removal := make(chan error)
		go func() {
			_, err := b.RemoveDisk(b.Context(), "3", nil)
			removal <- err
		}()
		time.Sleep(2 * time.Second)
		b.verify()
		b.must(b.SetSettings(Settings{GraceSeconds: -1}))
		b.must(b.CancelJob("remove"))
		b.refused(<-removal, ErrCancelled)
		b.settle(time.Second)
		b.verifyWithout(0, 1)
	})
}
