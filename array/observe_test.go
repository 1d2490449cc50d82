package array_test

import (
	"errors"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/array/internal/label"
	"github.com/ecfs/ecfs/internal/simdisk"
)

// looseCable reads one end of its disk, and neither reads the other nor writes.
type looseCable struct {
	array.Device
	readable label.End
}

func (d looseCable) ReadAt(bufs [][]byte, off int64) error {
	if (off < label.Margin) != (d.readable == label.Head) {
		return errors.New("unplugged")
	}
	return d.Device.ReadAt(bufs, off)
}

func (looseCable) WriteAt([][]byte, int64) error { return errors.New("unplugged") }

func TestDiskThatShowedHalfItsLabelsIsNotDiverged(t *testing.T) {
	for _, readable := range []label.End{label.Head, label.Tail} {
		for _, returns := range []int{0, 2 * label.MaxAttempts} {
			simulate(t, func(t *testing.T) {
				a, shelf := create(t, 3)
				check(t, a.Close())
				loose := func() array.Device { return looseCable{shelf.Disk(2).Device(), readable} }
				a = assemble(t, append(shelf.Devices(2), loose()))
				check(t, a.Publish([]byte("second")))
				equal(t, "states", states(a), "online online failed")
				for range returns {
					_, err := a.Attach(loose())
					refused(t, err, array.ErrDiskGone)
				}

				a = remount(t, a, shelf)
				equal(t, "states", states(a), "online online online")
				equal(t, "anchor", string(a.Anchor()), "second")
				equal(t, "warnings", strings.Join(a.Warnings(), "; "), "")
			})
		}
	}
}

// killed leaves its first writes in the disk's cache, as a process does that dies before their flush.
type killed struct {
	array.Device
	written atomic.Bool
}

func (d *killed) WriteAt(bufs [][]byte, off int64) error {
	d.written.Store(true)
	return d.Device.WriteAt(bufs, off)
}

func (d *killed) Flush() error {
	if d.written.Load() {
		return errors.New("killed")
	}
	return d.Device.Flush()
}

// A label in a disk's cache reads well, so the only durable one passes for the older.
func TestPowerCutAfterAKillLeavesALabel(t *testing.T) {
	simulate(t, func(t *testing.T) {
		for seed := range uint64(24) {
			shelf := simdisk.NewShelf(seed, 1, diskSize)
			check(t, createWith(t, shelf.Devices(), array.CreateOptions{}).Close())
			a := assemble(t, []array.Device{&killed{Device: shelf.Disk(0).Device()}})
			refused(t, a.Publish([]byte("second")), array.ErrDiskGone)

			a = remount(t, a, shelf)
			shelf.CutPowerAfter(2)
			refused(t, a.Publish(a.Anchor()), array.ErrDiskGone)
			shelf.RestorePower()
			equal(t, "anchor", string(remount(t, a, shelf).Anchor()), "second")
		}
	})
}
