package array_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

func TestDiskReturnsUnderANewName(t *testing.T) {
	simulate(t, func(t *testing.T) {
		shelf := simdisk.NewShelf(1, 3, diskSize)
		events := make(chan array.Event, 8)
		a := createWith(t, shelf.Devices(), array.CreateOptions{Options: array.Options{OnEvent: func(e array.Event) { events <- e }}})
		c, epoch := array.Chunk{Disk: 1}, a.Epoch(1)
		check(t, write(a, c, pattern(1, block)))
		shelf.Disk(1).Pull()
		check(t, a.Publish(nil))
		equal(t, "event", (<-events).Kind, array.DiskFailed)
		equal(t, "returned while away", len(rescan(a)), 0)

		shelf.Disk(1).Rename("/sim/usb")
		shelf.Disk(1).Plug()
		equal(t, "returned", fmt.Sprint(rescan(a)), "[1]")
		equal(t, "event", <-events, array.Event{Kind: array.DiskReturned, Disk: 1, Path: "/sim/usb"})
		equal(t, "same epoch", a.Epoch(1) == epoch, false)
		requireContent(t, a, c, pattern(1, block))
	})
}

func TestRescanLeavesOtherDisksAsleep(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		shelf.Add(diskSize)
		silent := shelf.Add(diskSize)
		silent.Hang()
		defer silent.Plug()
		shelf.ResetCounters()
		rescan(a)
		equal(t, "I/O with no disk absent", shelf.Counters(), simdisk.Counters{})

		shelf.Disk(0).Pull()
		check(t, a.Publish(nil))
		rescan(a)
		shelf.ResetCounters()
		start := time.Now()
		rescan(a)
		equal(t, "I/O of a second search", shelf.Counters(), simdisk.Counters{})
		equal(t, "its time", time.Since(start), 0)
		equal(t, "reads piled on the silent disk", silent.OpenDevices(), 1)
	})
}

func TestDiskThatKeepsFailingIsRested(t *testing.T) {
	simulate(t, func(t *testing.T) {
		shelf := simdisk.NewShelf(1, 2, diskSize)
		var failures atomic.Int32
		a := createWith(t, shelf.Devices(), array.CreateOptions{Options: array.Options{OnEvent: func(e array.Event) {
			if e.Kind == array.DiskFailed {
				failures.Add(1)
			}
		}}})
		shelf.Disk(1).FailWrites()
		for range 600 {
			check(t, a.Publish(nil))
			rescan(a)
			time.Sleep(time.Second)
		}
		equal(t, "failures in ten minutes", failures.Load(), 7)
		shelf.Disk(1).Plug()
		check(t, a.SetOnline(1))
		equal(t, "states", states(a), "online online")
	})
}

func TestDiskRejoinsOnlyWhenItsOldIOHasDrained(t *testing.T) {
	simulate(t, func(t *testing.T) {
		shelf := simdisk.NewShelf(1, 2, diskSize)
		devs := shelf.Devices()
		held := newGate(devs[1])
		a := createWith(t, []array.Device{devs[0], held}, array.CreateOptions{})
		held.shut()
		refused(t, write(a, array.Chunk{Disk: 1}, pattern(1, block)), array.ErrDiskGone)

		_, err := a.Attach(shelf.Disk(1).Device())
		refused(t, err, array.ErrBusy, "not yet answered")
		refused(t, a.SetOnline(1), array.ErrBusy)
		equal(t, "returned", len(rescan(a)), 0)
		held.open()
		equal(t, "returned after draining", len(rescan(a)), 1)
	})
}

func TestOfflineLastsUntilOnline(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		check(t, a.SetOffline(1))
		refused(t, a.SetOffline(0), array.ErrInvalid, "last in service")
		a = remount(t, a, shelf)
		rescan(a)
		equal(t, "states", states(a), "online offline")
		equal(t, "open devices", shelf.Disk(1).OpenDevices(), 0)
		check(t, a.SetOnline(1))
		equal(t, "states", states(remount(t, a, shelf)), "online online")
	})
}

func TestRemovedDisksStayOut(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 4)
		a = remount(t, a, shelf, 3)
		check(t, a.Remove(3))
		check(t, a.Remove(1))
		refused(t, a.Remove(1), array.ErrNotMember)
		check(t, a.Claim(array.Chunk{Disk: 1}))

		a = remount(t, a, shelf)
		equal(t, "states", states(a), "online online")
		refused(t, a.Ignored()[0].Err, array.ErrNoLabel, "/sim/1")
		refused(t, a.Ignored()[1].Err, array.ErrNotMember, "/sim/3", "removed")

		id, err := a.Add(shelf.Disk(1).Device(), false)
		check(t, err)
		equal(t, "new ID", id, 4)
		_, err = a.Add(shelf.Disk(3).Device(), false)
		refused(t, err, array.ErrOccupied, "--force")
	})
}

func TestAddNeverErasesAMember(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		check(t, a.SetOffline(2))
		_, err := a.Add(shelf.Disk(2).Device(), true)
		refused(t, err, array.ErrOccupied, "online")
		_, err = a.Add(shelf.Disk(0).Device(), true)
		refused(t, err, array.ErrBusy, "already disk 0")

		bad := shelf.Add(diskSize)
		bad.FailWrites()
		_, err = a.Add(bad.Device(), false)
		refused(t, err, array.ErrDiskGone, "/sim/3")
		equal(t, "states", states(a), "online online offline")
		equal(t, "open devices", bad.OpenDevices(), 0)
	})
}

func TestSettingsLast(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		check(t, a.SetDomain(1, " rack «2» "))
		check(t, a.SetRisk(1, array.RiskHigh, true))
		check(t, a.SetLeaving(1, true))
		refused(t, a.SetDomain(1, strings.Repeat("x", 64)), array.ErrInvalid, "63")
		refused(t, a.SetDomain(1, "a\x1b[2J"), array.ErrInvalid)
		a = remount(t, a, shelf, 1)
		d := a.Disks()[1]
		equal(t, "settings", fmt.Sprint(d.Domain, " ", d.Risk, d.RiskPinned, d.Leaving), "rack «2» high true true")
		equal(t, "anchor", string(a.Anchor()), "first")

		for _, word := range []string{"1", " 1 ", "/sim/1", "/sim//1/", d.UUID.String()} {
			id, err := a.Find(word)
			check(t, err)
			equal(t, word, id, 1)
		}
		for _, word := range []string{"2", "", "/sim/7"} {
			_, err := a.Find(word)
			refused(t, err, array.ErrNotMember)
		}
	})
}

// A commit that named the new disk could otherwise outlive the only label that does.
func TestNewDiskGetsNoChunkBeforeTheOthersKnowOfIt(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		var allocated []array.Chunk
		var survivors *simdisk.Shelf
		a.SetGuard(func() error {
			if chunks, err := a.Allocate(array.Want{Count: 1, Only: []array.DiskID{2}}); err == nil && survivors == nil {
				allocated, survivors = chunks, shelf.Clone(1)
			}
			return nil
		})
		_, err := a.Add(shelf.Add(diskSize).Device(), false)
		check(t, err)
		check(t, a.Publish(nil))
		without := assemble(t, survivors.Devices(2))
		check(t, without.Claim(allocated[0]))
		check(t, without.Close())
		equal(t, "states", states(assemble(t, survivors.Devices())), "online online online")
	})
}
