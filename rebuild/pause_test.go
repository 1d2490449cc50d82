package rebuild

import (
	"strings"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

// expectUnharmed requires that no disk was ever failed.
func (b *bench) expectUnharmed() {
	b.Helper()
	b.settle(time.Second)
	if b.expect(Healthy, 2); b.heard("disk-failed") {
		b.Fatalf("a disk was failed: %+v", b.Events())
	}
	b.verifyWithout(0, 1)
}

func (b *bench) writeAndSync(name string) error {
	if err := b.tryWrite(name, 2*mib); err != nil {
		return err
	}
	return b.Meta.Commit()
}

func TestPauseOfAllDisksIsWaitedOut(t *testing.T) {
	for _, pause := range []time.Duration{15 * time.Second, 40 * time.Second, 290 * time.Second} {
		onBench(t, "4+2", 9, func(b *bench) {
			b.must(b.writeAndSync("/before"))
			b.shelf.Pause(pause)
			during := make(chan Status, 1)
			time.AfterFunc(14*time.Second, func() { during <- b.Status() })
			b.must(b.writeAndSync("/during"))
			if s := <-during; s.State != Degraded || !strings.Contains(s.Cause, "no answer comes from disk") || !b.heard("disk-silent") {
				b.Errorf("during the pause the array was %s: %s", s.State, s.Cause)
			}
			b.expectUnharmed()
		})
	}
}

func TestPauseIsNotBlamedOnTheOnlyDiskAtWork(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.must(b.writeAndSync("/a"))
		b.settle(10 * time.Second)
		b.shelf.Pause(time.Minute)
		b.must(b.Array.Do(readOfChunk(b.segments()[0].Slots[0].Chunk))[0])
		b.expectUnharmed()
	})
}

func TestDisksThatWakeInTurnAreWaitedFor(t *testing.T) {
	for _, each := range []time.Duration{5 * time.Second, 10 * time.Second, 30 * time.Second} {
		onBench(t, "4+2", 6, func(b *bench) {
			b.must(b.writeAndSync("/before"))
			for _, d := range b.shelf.Disks() {
				d.SleepInTurn(each)
			}
			b.must(b.writeAndSync("/after"))
			b.expectUnharmed()
		})
	}
}

func TestSilentDisksAreFailedOnlyIfTheyCanBeSpared(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		timeToSync := func(name string) time.Duration {
			start := time.Now()
			b.must(b.writeAndSync(name))
			return time.Since(start).Truncate(time.Second)
		}
		b.shelf.Disk(0).Hang()
		b.shelf.Disk(1).Hang()
		if took := timeToSync("/a"); took != 12*time.Second {
			b.Errorf("two hung disks held up a commit for %v", took)
		}
		b.shelf.Disk(2).Hang()
		time.AfterFunc(2*time.Minute, b.shelf.Disk(2).Plug)
		if took := timeToSync("/b"); took != 2*time.Minute {
			b.Errorf("a third was waited for %v", took)
		}
		b.expect(Degraded, 0)
		b.verify()
	})
}

func TestDisksThatReturnAfterAStopServeReads(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.must(b.writeAndSync("/kept"))
		b.open(Options{Background: true, Outage: time.Minute})
		b.shelf.Pause(10 * time.Minute)
		start := time.Now()
		if err := b.writeAndSync("/refused"); err == nil || time.Since(start) < time.Minute || time.Since(start) > 90*time.Second {
			b.Fatalf("after %v the commit gave %v", time.Since(start), err)
		}
		delete(b.files, "/refused")
		b.settle(10 * time.Minute)
		writes := b.shelf.Writes()
		b.settle(slowestRescan)
		b.verify()
		if s := b.Status(); !s.ReadOnly || s.Next != "ecfs unmount ARRAY" || b.shelf.Writes() != writes {
			b.Errorf("%d writes, and %+v", b.shelf.Writes()-writes, s)
		}
		b.abandon()
		b.mount()
		b.settle(0)
		b.expect(Healthy, 2)
		b.verifyWithout(0, 1)
	})
}

func TestDisksThatArriveAfterAMountBeyondToleranceServeReads(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 2*mib)
		b.unmount()
		each := func(act func(*simdisk.Disk)) {
			for _, d := range b.shelf.Disks()[:3] {
				act(d)
			}
		}
		each((*simdisk.Disk).Pull)
		b.mount(0, 1, 2)
		writes := b.shelf.Writes()
		each((*simdisk.Disk).Plug)
		b.settle(time.Minute)
		b.verify()
		if s := b.Status(); s.State != Degraded || s.Next != "ecfs unmount ARRAY" || b.shelf.Writes() != writes {
			b.Errorf("%d writes, and %+v", b.shelf.Writes()-writes, s)
		}
	})
}

func readOfChunk(chunk array.Chunk) *array.Request {
	return &array.Request{Op: array.Read, Chunk: chunk, Data: [][]byte{make([]byte, array.BlockSize)}}
}

func TestConnectedDiskThatWasWantedIsTakenBack(t *testing.T) {
	onBench(t, "4+2", 7, func(b *bench) {
		b.write("/a", 2*mib)
		b.open(Options{Background: true, Grace: time.Minute, Wanted: func(path string) bool { return path == "/sim/2" }}, 2)
		b.settle(5 * time.Minute)
		if s := b.expect(Healthy, 2); len(s.Disks) != 7 {
			b.Errorf("%d disks are left", len(s.Disks))
		}
	})
}
