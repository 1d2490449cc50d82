package array_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/array/internal/label"
	"github.com/ecfs/ecfs/internal/simdisk"
)

func copyOffset(n int) int64 { return label.End(n / 2).Slots(diskSize)[n%2] }

func TestPublishCostsTwoSmallRoundsInParallel(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 6)
		for _, d := range shelf.Disks() {
			d.Slow(10 * time.Millisecond)
		}
		shelf.ResetCounters()
		start := time.Now()
		check(t, a.Publish(make([]byte, array.MaxAnchor)))
		equal(t, "time", time.Since(start), 40*time.Millisecond)
		equal(t, "I/O", shelf.Disk(0).Counters(), simdisk.Counters{Writes: 4, Flushes: 2, Seeks: 4, WrittenBytes: 4 * block})
		refused(t, a.Publish(make([]byte, array.MaxAnchor+1)), array.ErrInvalid)
	})
}

func TestAnyOneCopySufficesAndTheRestAreRepaired(t *testing.T) {
	for survivor := range 4 {
		simulate(t, func(t *testing.T) {
			a, shelf := create(t, 1)
			check(t, a.Publish([]byte("second")))
			d := shelf.Disk(0)
			d.RotAt(copyOffset((survivor+1)%4) + 3000)
			d.BadSectorAt(copyOffset((survivor + 2) % 4))
			d.Poke(copyOffset((survivor+3)%4), make([]byte, block))
			a = remount(t, a, shelf)
			equal(t, "anchor", string(a.Anchor()), "second")

			for _, repair := range []bool{false, true} {
				damage, err := a.CheckLabels(repair)
				check(t, err)
				equal(t, "damaged copies", len(damage), 3)
				for _, bad := range damage {
					equal(t, "repaired", bad.Repaired, repair)
				}
			}
			damage, _ := a.CheckLabels(false)
			equal(t, "damaged copies after repair", len(damage), 0)
			equal(t, "checksum errors", remount(t, a, shelf).Disks()[0].ChecksumErrors, 1)
		})
	}
}

func TestGuardStopsPublishWithoutCondemningDisks(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 4)
		stop := errors.New("too many lost")
		a.SetGuard(func() error {
			if strings.Count(states(a), "failed") > 1 {
				return stop
			}
			return nil
		})
		shelf.Disk(0).FailWrites()
		check(t, a.Publish([]byte("second")))
		shelf.Disk(1).FailWrites()
		refused(t, a.Publish([]byte("third")), stop)
		equal(t, "anchor", string(a.Anchor()), "second")
		writes := shelf.Writes()
		refused(t, a.SetDomain(2, "shelf"), stop)
		check(t, a.Close())
		equal(t, "writes after the stop", shelf.Writes(), writes)
		equal(t, "states", states(assemble(t, shelf.Devices())), "online online online online")
	})
}

func TestPublishWithNoDiskLeftFails(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		shelf.CutPower()
		refused(t, a.Publish(nil), array.ErrDiskGone)
	})
}

func TestErrorCountsLast(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		c := array.Chunk{Disk: 1}
		shelf.Disk(1).BadSectorAt(simdisk.ChunkOffset(a, c))
		a.Do(request(array.Read, c, 0, make([]byte, block)))
		a.CountChecksumError(0)
		disks := remount(t, a, shelf).Disks()
		equal(t, "checksum errors", disks[0].ChecksumErrors, 1)
		equal(t, "read errors", disks[1].ReadErrors, 1)
	})
}

func TestLargestArrayFitsItsLabels(t *testing.T) {
	shelf := simdisk.NewShelf(1, array.MaxDisks+1, 4*mib)
	for i, d := range shelf.Disks() {
		d.Rename(fmt.Sprintf("/%080d", i))
	}
	_, err := array.Create(shelf.Devices(), array.CreateOptions{})
	refused(t, err, array.ErrInvalid, "128")
	a := createWith(t, shelf.Devices(0), array.CreateOptions{})
	_, err = a.Add(shelf.Disk(0).Device(), false)
	refused(t, err, array.ErrInvalid, "128")
	equal(t, "online disks", strings.Count(states(remount(t, a, shelf, 0)), "online"), array.MaxDisks)
}

// grownDevice has a blank stretch after its old end.
type grownDevice struct{ array.Device }

func (g grownDevice) Info() array.DeviceInfo {
	info := g.Device.Info()
	info.Size += diskSize
	return info
}

func (g grownDevice) ReadAt(bufs [][]byte, off int64) error {
	if off < diskSize {
		return g.Device.ReadAt(bufs, off)
	}
	for _, b := range bufs {
		clear(b)
	}
	return nil
}

func TestGrownDiskOutlivesATornHead(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 1)
		d := shelf.Disk(0)
		old := d.Peek(copyOffset(0), block)
		check(t, a.Publish([]byte("second")))
		check(t, a.Close())
		for n := range 2 {
			d.Poke(copyOffset(n)+512, old[512:])
		}
		a = assemble(t, []array.Device{grownDevice{d.Device()}})
		equal(t, "anchor", string(a.Anchor()), "second")
		check(t, a.Publish([]byte("third")))
		damage, err := a.CheckLabels(false)
		check(t, err)
		equal(t, "damaged copies", len(damage), 0)
	})
}

func TestOneDefectTakesOneCopy(t *testing.T) {
	for hit := range 4 {
		simulate(t, func(t *testing.T) {
			a, shelf := create(t, 1)
			shelf.Disk(0).Poke(max(copyOffset(hit)-128*kib, 0), pattern(1, 256*kib))
			damage, err := a.CheckLabels(false)
			check(t, err)
			equal(t, "damaged copies", len(damage), 1)
		})
	}
}
