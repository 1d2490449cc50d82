package rebuild

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/internal/simdisk"
)

func TestRebuildOntoNewDisks(t *testing.T) {
	for code, disks := range map[string]int{"4+2": 6, "xcode:5": 5, "clay:4+2": 6, "lrc:4+2+1": 7, "mirror:3": 3} {
		onBench(t, code, disks, func(b *bench) {
			b.write("/a", 5*mib)
			b.write("/b", 10*kib)
			b.open(Options{Degraded: true}, 0, 2)
			b.write("/c", mib)
			var last Progress
			b.done(b.Rebuild(b.Context(), b.onto(2), func(p Progress) { last = p }))
			if s := b.expect(Healthy, 2); len(s.Disks) != disks || last.DoneBytes == 0 || last.DoneBytes != last.TotalBytes || !b.heard("rebuild-finished") {
				b.Errorf("%s: %d disks, %+v", code, len(s.Disks), last)
			}
			b.crash()
			b.verifyWithout(0, 2, 1, disks-1)
		})
	}
}

func TestRebuildWithoutRoomDoesWhatItCanAndSaysWhatToAdd(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 5*mib)
		b.mount(0, 1)
		_, err := b.Rebuild(b.Context(), b.onto(1), nil)
		if b.refused(err, ErrNoRoom); !strings.Contains(err.Error(), "add 1 disk") {
			b.Error(err)
		}
		if s := b.expect(Degraded, 1); len(s.Disks) != 6 {
			b.Errorf("%+v", s.Disks)
		}
	})
}

func TestLostDiskIsRebuiltAfterTheGraceButNotAnOfflineOne(t *testing.T) {
	onBench(t, "4+2", 9, func(b *bench) {
		b.write("/a", 12*mib)
		b.must(b.SetOffline("/sim/8"))
		b.shelf.Disk(0).Pull()
		b.verify()
		b.settle(defaultGrace - time.Minute)
		if s := b.expect(Degraded, 0); b.heard("rebuild-started") || !strings.Contains(s.Cause, "starts in 1m") {
			b.Fatal(s.Cause)
		}
		b.settle(2 * time.Minute)
		if s := b.expect(Degraded, 1); len(s.Disks) != 8 || s.Next != "ecfs disk online ARRAY 8" || s.Disks[7].Used == 0 {
			b.Fatalf("%+v", s)
		}
		b.must(b.SetOnline("8"))
		b.settle(0)
		b.expect(Healthy, 2)
		b.verifyWithout(0, 1, 2)
	})
}

func TestGraceCanBeTurnedOff(t *testing.T) {
	onBench(t, "4+2", 8, func(b *bench) {
		b.write("/a", 8*mib)
		b.must(b.SetSettings(Settings{GraceSeconds: -1}))
		b.mount(0)
		b.shelf.Disk(0).Pull()
		b.settle(2 * time.Hour)
		b.expect(Degraded, 1)
	})
}

func TestDiskReturnsUnderANewNameAndCatchesUp(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/old", 30*mib)
		b.must(b.Stripes.SealOpen())
		gone := b.shelf.Disk(5)
		gone.Pull()
		b.write("/missed", 2*mib)
		b.settle(time.Minute)
		b.expect(Degraded, 1)

		b.shelf.ResetCounters()
		gone.Rename("/sim/usb")
		gone.Plug()
		b.settle(slowestRescan)
		s := b.expect(Healthy, 2)
		if c := b.shelf.Counters(); s.Disks[5].Path != "/sim/usb" || c.ReadBytes > 3*mib || gone.Counters().WrittenBytes > 2*mib {
			b.Errorf("%+v after %+v", s.Disks[5], c)
		}
		b.verifyWithout(0, 1)
	})
}

func TestLateDiskIsTakenBackButNotOneLeftOut(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.unmount()
		b.shelf.Disk(1).Pull()
		b.mount(1, 2)
		b.write("/a", 2*mib)
		b.shelf.Disk(1).Plug()
		b.settle(5 * time.Minute)
		if s := b.expect(Degraded, 1); s.Disks[1].State != "online" || s.Next != "ecfs disk online ARRAY 2" || !strings.Contains(s.Cause, "left out") {
			b.Fatalf("%+v", s)
		}
		b.must(b.SetOnline("2"))
		b.settle(0)
		b.expect(Healthy, 2)
	})
}

func TestStaleDiskShowsUntilResynced(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.mount(3)
		b.write("/a", 2*mib)
		b.open(Options{})
		if s := b.expect(Degraded, 1); s.Disks[3].State != "stale" || s.Next != "ecfs rebuild ARRAY" {
			b.Errorf("%+v", s)
		}
		b.done(b.Rebuild(b.Context(), RebuildOptions{}, nil))
		b.expect(Healthy, 2)
	})
}

func TestOfflineIsRefusedWhenFilesNeedTheDisk(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.mkdir("/cheap", "5+1")
		b.write("/cheap/a", 2*mib)
		b.must(b.SetOffline("0"))
		if err := b.SetOffline("1"); err == nil || !strings.Contains(err.Error(), "cannot be spared") {
			b.Fatal(err)
		}
		b.shelf.Disk(0).Rename("/sim/moved")
		b.must(b.SetOnline("/sim/moved"))
		b.settle(0)
		b.expect(Healthy, 1)
	})
}

func TestLeastRedundantSegmentsGoFirst(t *testing.T) {
	onBench(t, "4+2", 12, func(b *bench) {
		b.write("/a", 40*mib)
		b.must(b.SetSettings(Settings{GraceSeconds: -1, RateLimit: mib}))
		b.mount(0, 1)
		b.shelf.Disk(0).Pull()
		b.shelf.Disk(1).Pull()
		spares := func() (bySpare [3]int) {
			for _, seg := range b.segments() {
				bySpare[b.Stripes.Spare(seg)]++
			}
			return bySpare
		}
		before := spares()
		go func() { _, _ = b.Rebuild(b.Context(), RebuildOptions{}, nil) }()
		for spares()[0] > 0 {
			time.Sleep(100 * time.Millisecond)
		}
		if after := spares(); before[0] == 0 || before[1] == 0 || after[1] != before[1] {
			b.Errorf("segments by losses to spare: %v, then %v", before, after)
		}
	})
}

func TestDeclusteredRebuildUsesEveryDisk(t *testing.T) {
	onBench(t, "4+2", 12, func(b *bench) {
		b.write("/a", 96*mib)
		b.mount(0)
		b.shelf.Disk(0).Pull()
		for _, d := range b.shelf.Disks() {
			d.Spin(50e6, 8*time.Millisecond)
		}
		b.shelf.ResetCounters()
		b.done(b.Rebuild(b.Context(), RebuildOptions{}, nil))
		total := b.shelf.Counters()
		mean := (total.ReadBytes + total.WrittenBytes) / 11
		for _, d := range b.shelf.Disks()[1:] {
			c := d.Counters()
			if c.ReadBytes < total.ReadBytes/33 || c.WrittenBytes < total.WrittenBytes/33 || c.ReadBytes+c.WrittenBytes > mean*5/4 {
				b.Errorf("%s did %+v of %+v", d.Path(), c, total)
			}
		}
		b.expect(Healthy, 2)
	})
}

func TestRebuildOutlivesBadSectorsAndListsOnlyLostFiles(t *testing.T) {
	onBench(t, "5+1", 6, func(b *bench) {
		for i := range 60 {
			b.write(fmt.Sprint("/f", i), 100*kib)
		}
		b.mount(0)
		b.shelf.Disk(0).Pull()
		for _, seg := range b.segments()[:2] {
			for cell := range 2 {
				if disk, at := b.cellAt(seg, 7, cell); disk != b.shelf.Disk(0) {
					disk.BadSectorAt(at)
				}
			}
		}
		report, err := b.Rebuild(b.Context(), b.onto(1), nil)
		b.refused(err, ErrDataLost)
		lost := b.unreadable()
		if len(lost) != 2 || !slices.Equal(pathsOf(report.DamagedFiles), lost) {
			b.Fatalf("listed %v, and %v are unreadable", report.DamagedFiles, lost)
		}

		b.mount(0)
		if s := b.expect(Damaged, 1); !slices.Equal(pathsOf(s.DamagedFiles), lost) || len(s.Disks) != 6 || !b.heard("damage-found") {
			b.Fatalf("after a remount: %+v", s)
		}
		for _, name := range lost {
			b.remove(name)
		}
		b.expect(Healthy, 1)
		b.done(b.Scrub(b.Context(), nil))
		b.verifyWithout(0, 3)
	})
}

func TestFlippedBitBesideAMissingDiskNamesTheDisk(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 2*mib)
		b.mount()
		seg := b.segments()[0]
		missing, _ := b.cellAt(seg, 0, 0)
		rotten, at := b.cellAt(seg, 0, 1)
		missing.Pull()
		rotten.RotAt(at)
		b.verify()
		if s := b.expect(Degraded, 1); !strings.Contains(strings.Join(s.Warnings, "\n"), rotten.Path()) {
			b.Errorf("%s is not in %q", rotten.Path(), s.Warnings)
		}
	})
}

// interrupted starts a slow job, unmounts halfway, and lets the next mount end it.
func (b *bench) interrupted(kind JobKind, start func() (Report, error), without ...int) (before, after simdisk.Counters) {
	b.Helper()
	b.must(b.SetSettings(Settings{GraceSeconds: -1, RateLimit: mib}))
	b.shelf.ResetCounters()
	ended := make(chan error)
	go func() {
		_, err := start()
		ended <- err
	}()
	for synctest.Wait(); ; time.Sleep(100 * time.Millisecond) {
		if p := b.Status().Jobs[0]; p.TotalBytes > 0 && p.DoneBytes >= p.TotalBytes/2 {
			break
		}
	}
	asked := time.Now()
	b.unmount()
	if b.refused(<-ended, ErrClosed); time.Since(asked) > 2*time.Second {
		b.Errorf("the unmount took %v", time.Since(asked))
	}
	before = b.shelf.Counters()
	b.shelf.ResetCounters()
	b.mount(without...)
	if jobs := b.Status().Jobs; len(jobs) != 1 || jobs[0].Kind != kind || jobs[0].DoneBytes == 0 || jobs[0].RateLimit != mib {
		b.Fatalf("resumed as %+v", jobs)
	}
	b.settle(0)
	if after = b.shelf.Counters(); after.ReadBytes > before.ReadBytes*5/4 || !b.heard(string(kind)+"-finished") {
		b.Errorf("%s read %d bytes, and then %d: %+v", kind, before.ReadBytes, after.ReadBytes, b.Events())
	}
	return before, after
}

func TestJobsResumeAfterAnUnmount(t *testing.T) {
	onBench(t, "4+2", 8, func(b *bench) {
		b.write("/a", 32*mib)
		b.mount()
		b.interrupted(JobScrub, func() (Report, error) { return b.Scrub(b.Context(), nil) })

		b.shelf.Disk(0).Pull()
		b.mount(0)
		b.interrupted(JobRebuild, func() (Report, error) { return b.Rebuild(b.Context(), RebuildOptions{}, nil) }, 0)
		b.expect(Healthy, 2)

		b.must(b.Stripes.SetDefaultProfile(b.profile("4+3")))
		b.interrupted(JobConvert, func() (Report, error) { return b.Convert(b.Context(), b.inodes["/"], nil) }, 0)
		b.expect(Healthy, 3)
		b.verifyWithout(0, 1, 2, 3)
	})
}

func TestPausedJobStaysPausedAndCanBeCancelled(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 8*mib)
		b.must(b.SetSettings(Settings{RateLimit: mib}))
		go func(v *Volume) { _, _ = v.Scrub(b.Context(), nil) }(b.Volume)
		time.Sleep(3 * time.Second)
		b.must(b.PauseJob("scrub"))
		b.must(b.Meta.Commit())
		b.crash()
		b.mount()
		time.Sleep(time.Hour)
		if jobs := b.Status().Jobs; len(jobs) != 1 || jobs[0].State != "paused" {
			b.Fatalf("%+v", jobs)
		}
		b.must(b.CancelJob("SCRUB"))
		b.mount()
		b.refused(b.ResumeJob("scrub"), ErrNoSuchJob)
	})
}

func TestLosingADomainIsCounted(t *testing.T) {
	onBench(t, "4+2", 9, func(b *bench) {
		b.write("/a", 20*mib)
		for i := range 9 {
			b.must(b.SetDomain(fmt.Sprint(i), fmt.Sprint("host", i/3)))
		}
		if got := *b.Status().DomainsSurvivable; got != 0 {
			b.Fatalf("%d domains survivable before spreading", got)
		}
		b.done(b.Convert(b.Context(), b.inodes["/"], nil))
		if got := *b.Status().DomainsSurvivable; got != 1 {
			b.Fatalf("%d domains survivable", got)
		}
		b.verifyWithout(0, 1, 2)
		b.verifyWithout(6, 7, 8)
	})
}

func TestUnaskedRebuildKeepsWhatOnlyTheAbsentDisksHold(t *testing.T) {
	onBench(t, "2+1", 5, func(b *bench) {
		for i := range 40 {
			b.write(fmt.Sprint("/f", i), 100*kib)
		}
		b.mount()
		away, _ := b.cellAt(b.segments()[0], 7, 0)
		bad, at := b.cellAt(b.segments()[0], 7, 1)
		bad.BadSectorAt(at)
		away.Pull()
		lost := b.unreadable()
		b.settle(defaultGrace + time.Minute)
		if s := b.expect(Damaged, 0); len(lost) != 1 || !slices.Equal(pathsOf(s.DamagedFiles), lost) || b.Stripes.Redundancy().Degraded != 1 {
			b.Fatalf("%v are unreadable: %+v", lost, s)
		}
		away.Plug()
		b.settle(slowestRescan)
		b.verify()
		b.expect(Healthy, 1)
	})
}
