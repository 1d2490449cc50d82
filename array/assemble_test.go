package array_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

func TestShuffledNamesAssembleHealthy(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		before := a.Disks()
		check(t, a.Close())
		shelf.Disk(0).Rename("/sim/2")
		shelf.Disk(2).Rename("/sim/0")
		devs := shelf.Devices()
		slices.Reverse(devs)
		shelf.ResetCounters()

		a = assemble(t, devs)
		equal(t, "states", states(a), "online online online")
		equal(t, "name", a.Name(), "media")
		equal(t, "disk 0", a.Disks()[0].UUID, before[0].UUID)
		equal(t, "its path", a.Disks()[0].Path, "/sim/2")
		check(t, a.Close())
		equal(t, "writes", shelf.Counters().Writes, 0)
	})
}

func TestSilentAndDeadDisksDelayAssemblyOnce(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 5)
		check(t, a.Close())
		shelf.Disk(0).Hang()
		shelf.Disk(1).Hang()
		defer shelf.CutPower()
		shelf.Disk(2).Pull()
		start := time.Now()
		a = assemble(t, shelf.Devices())
		equal(t, "wait", time.Since(start), 12*time.Second)
		equal(t, "states", states(a), "missing missing missing online online")
		refused(t, a.Ignored()[0].Err, array.ErrSilent, "/sim/0")
		refused(t, a.Ignored()[2].Err, array.ErrNoLabel, "/sim/2", "input/output error")
		equal(t, "last path", a.Disks()[0].Path, "/sim/0")
	})
}

// refusal requires Assemble to refuse, write nothing and close every device.
func refusal(t *testing.T, shelf *simdisk.Shelf, devs []array.Device) error {
	t.Helper()
	before := shelf.Writes()
	a, err := array.Assemble(devs, array.Options{})
	if err == nil {
		a.Close()
		t.Fatal("the disks were accepted")
	}
	equal(t, "writes", shelf.Writes(), before)
	for _, d := range shelf.Disks() {
		equal(t, "open devices of "+d.Path(), d.OpenDevices(), 0)
	}
	return err
}

func TestHalvesWrittenApartAreRefused(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 4)
		a = remount(t, a, shelf, 2, 3)
		check(t, a.Publish([]byte("left")))
		a = remount(t, a, shelf, 0, 1)
		check(t, a.Publish([]byte("right")))
		check(t, a.Publish([]byte("right again")))

		_, err := a.Attach(shelf.Disk(0).Device())
		refused(t, err, array.ErrDiverged, "/sim/0", "/sim/2")
		equal(t, "disks taken back", len(a.Rescan()), 0)
		check(t, a.Close())
		refused(t, refusal(t, shelf, shelf.Devices()), array.ErrDiverged,
			`"media"`, `"/sim/2", "/sim/3" (generation 3.`, `"/sim/0", "/sim/1" (generation 2.`)

		// The way out that the message gives.
		a = assemble(t, shelf.Devices(0, 1))
		_, err = a.Add(shelf.Disk(0).Device(), true)
		check(t, err)
		equal(t, "states", states(remount(t, a, shelf, 1)), "missing missing online online online")
	})
}

func TestHistoriesWithNoMemberInCommonAreRefused(t *testing.T) {
	for _, publishes := range []int{1, 20} {
		simulate(t, func(t *testing.T) {
			a, shelf := create(t, 2)
			a = remount(t, a, shelf, 1)
			_, err := a.Add(shelf.Add(diskSize).Device(), false)
			check(t, err)
			check(t, a.Remove(1))
			check(t, a.Remove(0))

			// Whichever history is the longer.
			a = remount(t, a, shelf, 0, 2)
			for range publishes {
				check(t, a.Publish([]byte("apart")))
			}
			check(t, a.Close())
			refused(t, refusal(t, shelf, shelf.Devices()), array.ErrDiverged, "/sim/1", "/sim/2")
			arrays, _ := array.Scan(array.ScanOptions{Bus: shelf})
			equal(t, "disks found by name", len(arrays[0].Paths), 2)
		})
	}
}

func TestOneDeviceTwiceCountsOnce(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		check(t, a.Close())
		devs := shelf.Devices()
		a = assemble(t, append(devs, devs[0], shelf.Disk(1).Device()))
		equal(t, "states", states(a), "online online")
		check(t, a.Publish(nil))
		equal(t, "states after writing", states(a), "online online")
		equal(t, "open devices", shelf.Disk(1).OpenDevices(), 1)
	})
}

func TestCloneIsRefused(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		clone := shelf.Disk(1).Clone()
		_, err := a.Attach(clone.Device())
		refused(t, err, array.ErrClone, "/sim/1", "/sim/3")
		check(t, a.Close())
		refused(t, refusal(t, shelf, shelf.Devices()), array.ErrClone, "/sim/1", "/sim/3")
	})
}

func TestOldCopyOfADiskIsUsedWithAWarning(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		shelf.Disk(1).Clone()
		check(t, a.Publish([]byte("second")))
		a = remount(t, a, shelf, 1)
		equal(t, "anchor", string(a.Anchor()), "second")
		equal(t, "warnings", strings.Join(a.Warnings(), ""),
			`disk "/sim/3" has lost writes that it acknowledged, or is an old copy; run a scrub`)
	})
}

func TestDiskOfAnotherArrayIsRefused(t *testing.T) {
	simulate(t, func(t *testing.T) {
		shelf := simdisk.NewShelf(1, 3, diskSize)
		check(t, createWith(t, shelf.Devices(1, 2), array.CreateOptions{Name: "backup"}).Close())
		a := createWith(t, shelf.Devices(0), array.CreateOptions{Name: "media"})
		_, err := a.Attach(shelf.Disk(0).Device())
		refused(t, err, array.ErrOtherArray, "/sim/0")
		check(t, a.Close())
		refused(t, refusal(t, shelf, shelf.Devices()), array.ErrOtherArray, `"/sim/0" belongs to array "backup"`, `not to "media"`)
	})
}

func TestBlankDisksAreNoArray(t *testing.T) {
	shelf := simdisk.NewShelf(1, 2, diskSize)
	shelf.Add(block)
	refused(t, refusal(t, shelf, shelf.Devices()), array.ErrNoLabel, "/sim/0", "/sim/2", "ecfs create")
	refused(t, refusal(t, shelf, nil), array.ErrNotFound)
}

func TestAbsenceKeepsItsDateAcrossMounts(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		time.Sleep(time.Hour)
		left := time.Now()
		a = remount(t, a, shelf, 1)
		check(t, a.Publish(nil))
		time.Sleep(time.Hour)
		a = remount(t, a, shelf, 1)
		equal(t, "since", a.Disks()[1].Since.Unix(), left.Unix())
		a = remount(t, a, shelf)
		equal(t, "states", states(a), "online online online")
		equal(t, "warnings", len(a.Warnings()), 0)
	})
}

func TestScanAndLocate(t *testing.T) {
	simulate(t, func(t *testing.T) {
		shelf := simdisk.NewShelf(1, 7, diskSize)
		media := createWith(t, shelf.Devices(3, 4, 5, 6), array.CreateOptions{Name: "Media"})
		createWith(t, shelf.Devices(0, 1, 2, 5, 6), array.CreateOptions{Name: "backup"})
		shelf.Disk(6).Hang()
		defer shelf.CutPower()
		o, writes := array.ScanOptions{Bus: shelf}, shelf.Writes()
		locate := func(word string) (array.Sighting, time.Duration, error) {
			start := time.Now()
			found, err := array.Locate(t.Context(), word, 10*time.Second, o)
			return found, time.Since(start).Truncate(time.Second), err
		}

		arrays, skipped := array.Scan(o)
		equal(t, "arrays", len(arrays), 2)
		equal(t, "paths", strings.Join(arrays[0].Paths, " "), "/sim/0 /sim/1 /sim/2")
		equal(t, "skipped", len(skipped), 1)
		refused(t, skipped[0].Err, array.ErrSilent, "/sim/6")

		for _, word := range []string{"Media", " media ", strings.ToUpper(media.UUID().String())} {
			found, took, err := locate(word)
			check(t, err)
			equal(t, "array", found.UUID, media.UUID())
			equal(t, "wait for a whole array", took, 0)
		}
		_, _, err := locate("films")
		refused(t, err, array.ErrNotFound, "films")

		shelf.Disk(1).Pull()
		found, took, _ := locate("media")
		equal(t, "wait for a dead disk", took, 10*time.Second)
		equal(t, "absent", strings.Join(found.Absent, " "), "/sim/1")

		time.AfterFunc(3*time.Second, shelf.Disk(1).Plug)
		found, took, _ = locate("media")
		equal(t, "wait for a late disk", took, 3*time.Second)
		equal(t, "disks", len(found.Paths), 3)
		equal(t, "writes", shelf.Writes(), writes)

		createWith(t, []array.Device{shelf.Disk(5).Device()}, array.CreateOptions{Name: "backup"})
		_, _, err = locate("backup")
		refused(t, err, array.ErrInvalid, "give the UUID")
	})
}
