package array_test

import (
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

// gate is a device whose writes can be held back while its reads go on.
type gate struct {
	array.Device
	closed atomic.Bool
	opened chan struct{}
	err    error
}

func newGate(dev array.Device) *gate { return &gate{Device: dev, opened: make(chan struct{})} }

func (g *gate) shut() { g.closed.Store(true) }
func (g *gate) open() { close(g.opened) }

func (g *gate) WriteAt(bufs [][]byte, off int64) error {
	if g.closed.Load() {
		if <-g.opened; g.err != nil {
			return g.err
		}
	}
	return g.Device.WriteAt(bufs, off)
}

func TestSilentDiskStallsThenFails(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		synctest.Wait() // The workers let go of the labels after they answer.
		shelf.Disk(0).Hang()
		buffer, inUse := array.NewBuffer(block), array.BufferBytesInUse()
		done := make(chan error, 1)
		start, patience := time.Now(), a.Patience(0)
		a.Submit(&array.Request{Data: [][]byte{buffer.Bytes()}, Hold: []*array.Buffer{buffer}, Done: func(err error) {
			if a.Online(0) {
				t.Error("Done ran before the disk left service")
			}
			done <- err
		}})
		buffer.Release()
		time.Sleep(200 * time.Millisecond)
		equal(t, "stalled early", a.Stalled(0), false)
		time.Sleep(300 * time.Millisecond)
		equal(t, "patience within half a second", patience < 500*time.Millisecond, true)
		equal(t, "stalled", a.Stalled(0), true)
		equal(t, "its neighbour stalled", a.Stalled(1), false)
		equal(t, "backlog", a.Backlog(0), block)

		refused(t, <-done, array.ErrDiskGone)
		equal(t, "silence", time.Since(start), 12*time.Second)
		equal(t, "cause", strings.Contains(a.Disks()[0].Cause, "silent for 12s"), true)
		equal(t, "memory held for the hung call", array.BufferBytesInUse(), inUse)
		shelf.Disk(0).Plug()
	})
}

func TestHungHardDiskIsNoticedWithinASecond(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, disk := hardDisk(t)
		keepBusy(t, a, array.Ahead, 100)
		time.Sleep(time.Second)
		disk.Hang()
		defer disk.Plug()
		time.Sleep(600 * time.Millisecond)
		equal(t, "stalled", a.Stalled(0), true)
	})
}

func TestQueuedHardDiskNeverOutlastsItsPatience(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, _ := hardDisk(t)
		memory := make([]byte, 4*mib)
		for round := range uint32(3) {
			var reqs []*array.Request
			for i := range uint32(40) {
				r := request(array.Read, array.Chunk{Index: (round + i*37) % 200}, 0, memory[:[]int{block, 4 * mib, 64 * kib}[i%3]])
				r.Class = array.Ahead
				reqs = append(reqs, r)
			}
			a.Submit(reqs...)
			start, patience := time.Now(), a.Patience(0)
			for ; a.Backlog(0) > 0; time.Sleep(10 * time.Millisecond) {
				equal(t, "stalled", a.Stalled(0), false)
			}
			if took := time.Since(start); took > patience || took < patience/4 {
				t.Errorf("the queue took %v, and the patience was %v", took, patience)
			}
		}
	})
}

func TestShingledStallsNeverFailADisk(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 1)
		shelf.Disk(0).Slow(10 * time.Millisecond)
		keepBusy(t, a, array.Foreground, 2)
		for range 60 {
			shelf.Disk(0).Hang()
			time.Sleep(500 * time.Millisecond)
			equal(t, "stalled", a.Stalled(0), true)
			shelf.Disk(0).Plug()
			time.Sleep(100 * time.Millisecond)
			equal(t, "stalled afterwards", a.Stalled(0), false)
		}
		equal(t, "state", states(a), "online")
	})
}

func TestOneStuckCallFailsADiskThatAnswersOthers(t *testing.T) {
	simulate(t, func(t *testing.T) {
		shelf := simdisk.NewShelf(1, 1, diskSize)
		held := newGate(shelf.Disk(0).Device())
		a := createWith(t, []array.Device{held}, array.CreateOptions{})
		held.shut()
		defer held.open()
		start := time.Now()
		a.Submit(request(array.Write, array.Chunk{}, 0, pattern(0, block)))
		for a.Do(read(array.Foreground, 1, 0, block))[0] == nil {
			time.Sleep(700 * time.Millisecond)
		}
		equal(t, "time to fail", time.Since(start).Truncate(time.Second), 36*time.Second)
	})
}

func TestPulledDiskFailsOnAReadOnlyMount(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		check(t, a.Close())
		a, err := array.Assemble(shelf.Devices(), array.Options{ReadOnly: true})
		check(t, err)
		defer a.Close()
		changes := a.Changes()
		shelf.Disk(0).Pull()
		refused(t, a.Do(read(array.Foreground, 0, 0, block))[0], array.ErrDiskGone)
		equal(t, "states", states(a), "failed online")
		equal(t, "changed", a.Changes() != changes, true)

		writes := shelf.Writes()
		shelf.Disk(0).Plug()
		equal(t, "returned", len(rescan(a)), 1)
		equal(t, "writes", shelf.Writes(), writes)
	})
}

func TestFailedFlushFailsTheDisk(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		epoch := a.Epoch(0)
		check(t, a.Do(request(array.Write, array.Chunk{}, 0, pattern(0, block)))[0])
		shelf.Disk(0).FailWrites()
		a.FlushWritten()
		equal(t, "states", states(a), "failed online")
		equal(t, "same epoch", a.Epoch(0) == epoch, false)
		equal(t, "write errors", a.Disks()[0].WriteErrors, 1)
	})
}

func TestWriteToAFullHostIsNotADeadDisk(t *testing.T) {
	simulate(t, func(t *testing.T) {
		held := newGate(simdisk.NewShelf(1, 1, diskSize).Disk(0).Device())
		a := createWith(t, []array.Device{held}, array.CreateOptions{})
		epoch := a.Epoch(0)
		held.err = syscall.ENOSPC
		held.shut()
		held.open()
		refused(t, write(a, array.Chunk{}, pattern(0, block)), array.ErrNoSpace)
		equal(t, "state", states(a), "online")
		equal(t, "same epoch", a.Epoch(0) == epoch, false)
	})
}

func TestCloseDoesNotWaitForAHungCall(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		shelf.Disk(1).Hang()
		published := make(chan error)
		go func() { published <- a.Publish(nil) }()
		synctest.Wait()
		start := time.Now()
		check(t, a.Close())
		refused(t, <-published, array.ErrClosed)
		equal(t, "within half a second", time.Since(start) < 500*time.Millisecond, true)
		equal(t, "open devices of the others", shelf.Disk(0).OpenDevices()+shelf.Disk(2).OpenDevices(), 0)
		shelf.Disk(1).Plug()
		synctest.Wait()
		equal(t, "open devices once it answers", shelf.Disk(1).OpenDevices(), 0)
	})
}

func TestIdleArrayDoesNothing(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		shelf.ResetCounters()
		// A ticker would make a century of simulated time take hours.
		time.Sleep(100 * 365 * 24 * time.Hour)
		a.Disks()
		a.FlushWritten()
		check(t, a.Close())
		equal(t, "I/O", shelf.Counters(), simdisk.Counters{})
	})
}

func TestSleepingHardDiskMaySpinUp(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, disk := hardDisk(t)
		read := func() error { return a.Do(request(array.Read, array.Chunk{}, 0, make([]byte, block)))[0] }
		check(t, read())
		time.Sleep(time.Hour)
		disk.Slow(25 * time.Second)
		check(t, read())
		disk.Slow(0)

		time.Sleep(time.Hour)
		check(t, read())
		disk.Hang()
		defer disk.Plug()
		start := time.Now()
		refused(t, read(), array.ErrDiskGone)
		equal(t, "silence once it is awake", time.Since(start), 12*time.Second)
	})
}
