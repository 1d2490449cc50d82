package array_test

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

func TestCallsStuckOnAllDisksAreWaitedFor(t *testing.T) {
	simulate(t, func(t *testing.T) {
		var devs []array.Device
		var gates []*gate
		for _, dev := range simdisk.NewShelf(1, 3, diskSize).Devices() {
			held := newGate(dev)
			devs, gates = append(devs, held), append(gates, held)
		}
		var events atomic.Int64
		a := createWith(t, devs, array.CreateOptions{Options: array.Options{OnEvent: func(array.Event) { events.Add(1) }}})
		for i, held := range gates {
			held.shut()
			a.Submit(request(array.Write, array.Chunk{Disk: array.DiskID(i)}, 0, pattern(0, block)))
		}
		readAll := func() {
			for i := range gates {
				a.Do(request(array.Read, array.Chunk{Disk: array.DiskID(i), Index: 1}, 0, make([]byte, block)))
			}
		}
		for start := time.Now(); time.Since(start) < time.Minute; time.Sleep(70 * time.Millisecond) {
			readAll()
		}
		awaited := !a.Disks()[0].AwaitedUntil.IsZero()
		for _, held := range gates {
			held.open()
		}
		time.Sleep(time.Second)
		equal(t, "states", states(a), "online online online")
		equal(t, "events", events.Load(), 3)
		equal(t, "awaited meanwhile", awaited, true)
		equal(t, "awaited afterwards", a.Disks()[0].AwaitedUntil, time.Time{})
	})
}

func TestDiskUnusedSinceTheMountMaySpinUp(t *testing.T) {
	simulate(t, func(t *testing.T) {
		shelf := hardDisks(3)
		a := remount(t, createWith(t, shelf.Devices(), array.CreateOptions{}), shelf)
		time.Sleep(time.Hour)
		shelf.Disk(1).Sleep(30 * time.Second)
		requireContent(t, a, array.Chunk{Disk: 1}, make([]byte, block))
	})
}

func TestRetakeLongAfterASlowSector(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		for _, id := range []array.DiskID{0, 1} {
			c, d := array.Chunk{Disk: id}, shelf.Disk(int(id))
			d.BadSectorAt(simdisk.ChunkOffset(a, c))
			d.SetRecovery(2 * time.Minute)
			refused(t, a.Do(request(array.Read, c, 0, make([]byte, block)))[0], array.ErrDiskGone)
			time.Sleep(time.Hour)
		}
		shelf.Disk(1).Pull()
		equal(t, "the sound disk is taken back", a.Retake(t.Context(), 0), true)
		equal(t, "the pulled disk is taken back", a.Retake(t.Context(), 1), false)
	})
}
