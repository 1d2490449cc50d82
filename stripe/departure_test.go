package stripe

import (
	"errors"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

func TestAReadThatOutlivesItsDiskCannotChangeDecodedBytes(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		seg := b.stored(200_000)
		b.check(1, 0, 200_000, true)
		disk, at := b.cellOnDisk(seg, 0, 0)
		disk.RotAt(at)
		disk.Hang()
		slot, _ := seg.view.Profile.Geometry.Place(0, 0)
		offline := make(chan error)
		time.AfterFunc(time.Microsecond, func() { offline <- b.array.SetOffline(seg.Slots[slot].Chunk.Disk) })

		var r *Reading
		b.must(b.meta.View(func(tx *metadata.Tx) error { r = b.Locate(tx, 1, 0, 64<<10, true); return nil }))
		defer r.Release()
		got, err := r.Slices()
		b.must(errors.Join(err, <-offline))
		disk.Plug()
		synctest.Wait()
		if !slices.Equal(slices.Concat(got...), b.files[1][:64<<10]) {
			t.Fatal("the late read landed in bytes that had been verified")
		}
	})
}

// A crampedDevice is an image whose host filesystem may have no room for writes.
type crampedDevice struct {
	array.Device
	full *atomic.Bool
}

func (d crampedDevice) WriteAt(bufs [][]byte, off int64) error {
	if d.full.Load() {
		return syscall.ENOSPC
	}
	return d.Device.WriteAt(bufs, off)
}

// writeWhileHostsAreFull has so many disks refuse a file's stripes, and stay online.
func (b *bench) writeWhileHostsAreFull(disks int) {
	var full atomic.Bool
	b.wrap = func(device array.Device) array.Device {
		if disks--; disks < 0 {
			return device
		}
		return crampedDevice{device, &full}
	}
	b.reopen(false)
	b.write(1, 0, 1)
	b.must(b.meta.Commit())
	if got := b.Redundancy().Survives; got != 2 {
		b.t.Fatalf("a sound array survives %d losses", got)
	}
	full.Store(true)
	b.write(2, 0, int(b.catalog.Profiles.Get(0).SegmentBytes)-64<<10)
	b.catalog.Writers()[0].Seal()
	synctest.Wait()
	full.Store(false)
}

func TestWritesThatAHostRefusedCountAsLost(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		b.writeWhileHostsAreFull(1)
		if got := b.Redundancy().Survives; got != 1 {
			t.Fatalf("with one chunk unwritten, the array survives %d losses", got)
		}
	})
	onBench(t, plain, 1, func(b *bench) {
		b.writeWhileHostsAreFull(3)
		if err := b.meta.Commit(); !errors.Is(err, ErrBeyondTolerance) {
			t.Fatalf("a commit of bytes that three disks refused gave %v", err)
		}
		b.abandon()
		b.open(false)
		delete(b.files, 2)
		b.requireWhole()
	})
}

func TestADiskThatIsLeavingDoesNotCountForNewData(t *testing.T) {
	onBench(t, shape{code: "rs:4+2", disks: 7}, 1, func(b *bench) {
		b.reopen(false, 0)
		b.must(b.array.SetLeaving(1, true))
		before := b.Redundancy().Survives
		b.write(1, 0, 100_000)
		if after := b.Redundancy().Survives; before != 1 || after != 1 {
			t.Fatalf("the array survives %d losses before a write, and %d after", before, after)
		}
	})
}
