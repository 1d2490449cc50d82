package array_test

import (
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

func hardDisks(count int) *simdisk.Shelf {
	shelf := simdisk.NewShelf(1, count, diskSize)
	for _, d := range shelf.Disks() {
		d.Spin(200e6, 8*time.Millisecond)
	}
	return shelf
}

func TestSleepingDisksAreCreatedFoundAndAssembled(t *testing.T) {
	for name, sleep := range map[string]func(*simdisk.Disk, time.Duration){"at once": (*simdisk.Disk).Sleep, "in turn": (*simdisk.Disk).SleepInTurn} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T) {
				shelf := hardDisks(6)
				doze := func() {
					for _, d := range shelf.Disks() {
						sleep(d, 30*time.Second)
					}
				}
				doze()
				a := createWith(t, shelf.Devices(), array.CreateOptions{Name: "media"})
				doze()
				arrays, skipped := array.Scan(array.ScanOptions{Bus: shelf})
				equal(t, "skipped by a scan", len(skipped), 0)
				equal(t, "found by a scan", len(arrays[0].Paths), 6)
				doze()
				found, err := array.Locate(t.Context(), "media", 0, array.ScanOptions{Bus: shelf})
				check(t, err)
				equal(t, "found by name", len(found.Paths), 6)
				doze()
				equal(t, "states", states(remount(t, a, shelf)), "online online online online online online")
			})
		})
	}
}

func TestDeadDiskDelaysAssemblyByOneSpinUp(t *testing.T) {
	simulate(t, func(t *testing.T) {
		shelf := hardDisks(3)
		a := createWith(t, shelf.Devices(), array.CreateOptions{})
		shelf.Disk(1).Hang()
		defer shelf.CutPower()
		start := time.Now()
		a = remount(t, a, shelf)
		equal(t, "wait", time.Since(start).Truncate(time.Second), 36*time.Second)
		equal(t, "states", states(a), "online missing online")
		refused(t, a.Ignored()[0].Err, array.ErrSilent, "36s")
	})
}

// kindOf gives a device another kind.
type kindOf struct {
	array.Device
	kind array.Kind
}

func (k kindOf) Info() array.DeviceInfo {
	info := k.Device.Info()
	info.Kind = k.kind
	return info
}

func TestDirectoryOnASleepingDiskMaySpinUp(t *testing.T) {
	simulate(t, func(t *testing.T) {
		disk := simdisk.NewShelf(1, 1, diskSize).Disk(0)
		disk.Sleep(30 * time.Second)
		a := createWith(t, []array.Device{kindOf{disk.Device(), array.Directory}}, array.CreateOptions{})
		time.Sleep(time.Hour)
		disk.Sleep(30 * time.Second)
		check(t, write(a, array.Chunk{}, pattern(0, block)))
	})
}

func TestPausedSolidStateDisksAreAssembled(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		shelf.Pause(30 * time.Second)
		_, err := array.Locate(t.Context(), "media", 0, array.ScanOptions{Bus: shelf})
		check(t, err)
		shelf.Pause(30 * time.Second)
		equal(t, "states", states(remount(t, a, shelf)), "online online online")
	})
}
