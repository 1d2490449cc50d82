package rebuild

import (
	"testing"
	"time"
)

func TestSlowDiskThatWasNamedIsNotLeftOut(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.unmount()
		b.shelf.Disk(1).Hang()
		time.AfterFunc(15*time.Second, b.shelf.Disk(1).Plug)
		b.mount()
		b.expect(Degraded, 1)
		b.settle(time.Minute)
		b.expect(Healthy, 2)
	})
}

func TestDiskThatArrivesWhileTheMetadataLoadsIsNotLeftOut(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.unmount()
		b.shelf.Disk(1).Pull()
		for _, d := range b.shelf.Disks() {
			d.Slow(200 * time.Millisecond)
		}
		// The four labels of each disk, and the five reads of its margins, take 1800 ms.
		time.AfterFunc(1900*time.Millisecond, b.shelf.Disk(1).Plug)
		b.mount(1)
		b.settle(time.Minute)
		b.expect(Healthy, 2)
	})
}

func TestReadOnlyMountTakesADiskBack(t *testing.T) {
	onBench(t, "2+1", 3, func(b *bench) {
		b.write("/a", mib)
		b.open(Options{ReadOnly: true, Background: true})
		writes := b.shelf.Writes()
		for _, d := range b.shelf.Disks() {
			d.Pull()
			b.verify()
			d.Rename(d.Path() + "again")
			d.Plug()
			b.settle(slowestRescan)
		}
		if b.expect(Healthy, 1); b.shelf.Writes() != writes {
			b.Error("the disks were written")
		}
	})
}

func TestDiskThatReturnsOnlyToFailIsRebuiltAround(t *testing.T) {
	onBench(t, "4+2", 7, func(b *bench) {
		b.must(b.SetSettings(Settings{GraceSeconds: 2 * 3600}))
		b.write("/a", 4*mib)
		b.shelf.Disk(0).FailWrites()
		b.write("/b", 4*mib)
		b.settle(2*time.Hour + time.Minute)
		if s := b.expect(Healthy, 2); len(s.Disks) != 6 {
			b.Errorf("%+v", s.Disks)
		}
	})
}

func TestOldCopyOfADiskIsScrubbedUnasked(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.unmount()
		b.shelf.Disk(0).Clone()
		b.mount(6)
		b.write("/a", 2*mib)
		b.mount(0)
		b.settle(time.Minute)
		b.open(Options{ReadOnly: true}, 0, 1, 2)
		b.verify()
	})
}

func TestShingledDiskIsReadAroundAndStays(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		const stall, reads = 500 * time.Millisecond, 30
		b.write("/a", 2*mib)
		b.mount()
		began := time.Now()
		for range reads {
			b.shelf.Disk(2).Hang()
			ended := time.AfterFunc(stall, b.shelf.Disk(2).Plug)
			asked := time.Now()
			if b.verify(); time.Since(asked) >= stall {
				b.Fatalf("a read waited out the stall, %v in", time.Since(began))
			}
			time.Sleep(stall)
			ended.Stop()
			b.shelf.Disk(2).Plug()
			for range 2 {
				b.verify()
			}
		}
		if b.expect(Healthy, 2); b.heard("disk-failed") {
			b.Errorf("%+v", b.Events())
		}
	})
}

func TestResumedRebuildGivesALateDiskItsGrace(t *testing.T) {
	onBench(t, "2+2", 7, func(b *bench) {
		b.write("/a", 8*mib)
		b.must(b.SetSettings(Settings{GraceSeconds: 3600, RateLimit: mib}))
		b.shelf.Disk(0).Pull()
		b.mount(0)
		go func(v *Volume) { _, _ = v.Rebuild(b.Context(), RebuildOptions{}, nil) }(b.Volume)
		time.Sleep(2 * time.Second)
		b.unmount()
		b.shelf.Disk(1).Pull()
		b.mount(0, 1)
		b.settle(0)
		if s := b.expect(Degraded, 1); len(s.Disks) != 6 || s.Disks[0].ID != 1 {
			b.Errorf("%+v", s.Disks)
		}
	})
}

func TestResyncKeepsOlderBlocksThatOthersHaveLost(t *testing.T) {
	for _, cells := range [][2]int{{0, 1}, {2, 0}, {0, 2}} {
		onBench(t, "2+1", 3, func(b *bench) {
			b.write("/early", 64*kib)
			b.must(b.Meta.Commit())
			stale, _ := b.cellAt(b.segments()[0], 1, cells[0])
			bad, at := b.cellAt(b.segments()[0], 1, cells[1])
			stale.Pull()
			b.write("/late", 64*kib)
			b.unmount()
			stale.Plug()
			bad.BadSectorAt(at)
			b.mount()
			b.settle(0)
			b.verify()
			b.expect(Healthy, 1)
		})
	}
}
