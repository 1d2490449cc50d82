package rebuild

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/records"
)

func TestCreateRefusesBeforeWriting(t *testing.T) {
	for code, want := range map[string]string{"8+2": "needs 10 disks", "nonsense": "nonsense"} {
		shelf := simdisk.NewShelf(1, 6, testDisk)
		err := Create(shelf.Devices(), CreateOptions{Code: code})
		if err == nil || !strings.Contains(err.Error(), want) || shelf.Writes() > 0 || shelf.Disk(0).OpenDevices() > 0 {
			t.Errorf("%s: %v, after %d writes", code, err, shelf.Writes())
		}
	}
}

func TestShuffledNamesMountHealthy(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 3*mib)
		b.unmount()
		for i, d := range b.shelf.Disks() {
			d.Rename(fmt.Sprintf("/sim/new%d", (i+2)%6))
		}
		devs := append(b.shelf.Devices(), b.shelf.Disk(3).Device())
		slices.Reverse(devs)
		var err error
		b.Volume, err = Open(devs, Options{Background: true})
		b.must(err)
		b.settle(time.Hour)
		if s := b.expect(Healthy, 2); len(s.Disks) != 6 || b.heard("rebuild-started") {
			b.Errorf("%d disks; %+v", len(s.Disks), b.Events())
		}
		b.verify()
	})
}

func TestIdleArrayDoesNoIO(t *testing.T) {
	onBench(t, "fusion:4+2", 6, func(b *bench) {
		b.write("/a", 3*mib)
		b.settle(time.Minute)
		b.shelf.ResetCounters()
		for range 4 {
			b.settle(time.Hour)
		}
		if c := b.shelf.Counters(); c != (simdisk.Counters{}) {
			b.Errorf("%+v", c)
		}
	})
}

func TestReadOnlyRunsNoJob(t *testing.T) {
	onBench(t, "4+2", 8, func(b *bench) {
		b.write("/a", 5*mib)
		b.unmount()
		writes := b.shelf.Writes()
		b.open(Options{ReadOnly: true, Background: true}, 0, 1)
		b.settle(time.Hour)
		_, err := b.Rebuild(b.Context(), RebuildOptions{}, nil)
		b.refused(err, ErrReadOnly)
		b.refused(b.SetOffline("3"), ErrReadOnly)
		b.verify()
		if b.unmount(); b.shelf.Writes() != writes {
			b.Error("the disks were written")
		}
	})
}

func TestHalfOfTwoPlusTwoNeedsConsent(t *testing.T) {
	onBench(t, "2+2", 4, func(b *bench) {
		b.write("/a", mib)
		b.unmount()
		writes := b.shelf.Writes()
		_, err := Open(b.shelf.Devices(0, 1), Options{})
		b.refused(err, ErrNeedsDegraded)
		b.verifyWithout(0, 1)
		if b.unmount(); b.shelf.Writes() != writes {
			b.Fatal("the disks were written")
		}

		for _, half := range [][]int{{0, 1}, {2, 3}} {
			b.open(Options{Degraded: true}, half...)
			b.write(fmt.Sprint("/b", half[0]), kib)
		}
		b.unmount()
		writes = b.shelf.Writes()
		_, err = Open(b.shelf.Devices(), Options{Degraded: true})
		b.refused(err, array.ErrDiverged)
		if text := err.Error(); !strings.Contains(text, "/sim/0") || !strings.Contains(text, "/sim/3") || b.shelf.Writes() != writes {
			b.Errorf("%v, after %d writes", err, b.shelf.Writes()-writes)
		}
	})
}

func TestTwoAbsentOfSixNeedNoConsent(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 2*mib)
		b.shelf.Disk(1).Pull()
		b.shelf.Disk(4).Pull()
		b.mount(1, 4)
		b.write("/b", 2*mib)
		s := b.expect(Degraded, 0)
		if s.ReadOnly || s.Next != "ecfs rebuild --onto NEW-DISK ARRAY" || s.Disks[4].State != "missing" || !strings.Contains(s.Cause, "/sim/4") {
			b.Errorf("%+v", s)
		}
		b.verify()
	})
}

func TestCloneAndStrangerAreRefused(t *testing.T) {
	onBench(t, "2+1", 3, func(b *bench) {
		b.unmount()
		other := simdisk.NewShelf(2, 3, testDisk)
		b.must(Create(other.Devices(), CreateOptions{}))
		other.Disk(0).Rename("/sim/other")
		writes := b.shelf.Writes()
		_, err := Open(append(b.shelf.Devices(), other.Disk(0).Device()), Options{})
		b.refused(err, array.ErrOtherArray)
		b.shelf.Disk(1).Clone()
		_, err = Open(b.shelf.Devices(), Options{})
		b.refused(err, array.ErrClone)
		if b.shelf.Writes() != writes || b.shelf.Disk(0).OpenDevices() > 0 {
			b.Error("a refusal wrote, or kept a disk")
		}
	})
}

func TestBeyondToleranceOpensReadOnlyAndNamesFiles(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.mkdir("/safe", "3+3")
		b.mkdir("/cheap", "5+1")
		b.write("/safe/a", 2*mib)
		b.write("/cheap/film\n.mkv", 2*mib)
		b.expect(Healthy, 1)
		b.unmount()
		writes := b.shelf.Writes()
		b.mount(0, 1)
		s := b.expect(Damaged, 0)
		if want := []string{"/cheap/film\n.mkv"}; !b.ReadOnly() || !slices.Equal(pathsOf(s.DamagedFiles), want) || !slices.Equal(b.unreadable(), want) {
			b.Errorf("%+v", s)
		}
		if b.unmount(); b.shelf.Writes() != writes {
			b.Error("the disks were written")
		}
		b.mount()
		b.expect(Healthy, 1)
	})
}

func TestStatusAnswersWhileADiskHangs(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 2*mib)
		b.shelf.Disk(2).Hang()
		scrubbed := make(chan error)
		go func() {
			_, err := b.Scrub(b.Context(), nil)
			scrubbed <- err
		}()
		time.Sleep(time.Second)
		asked := time.Now()
		if s := b.Status(); time.Since(asked) > 0 || len(s.Jobs) != 1 {
			b.Errorf("after %v: %+v", time.Since(asked), s.Jobs)
		}
		b.must(<-scrubbed)
		if s := b.expect(Degraded, 1); s.Disks[2].State != "failed" || !b.heard("disk-failed") {
			b.Errorf("%+v", s)
		}
	})
}

func TestTooManyFailuresStopTheArrayAndCondemnNoDisk(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 2*mib)
		b.must(b.Meta.Commit())
		for i := range 3 {
			b.shelf.Disk(i).Pull()
		}
		if _, err := b.Scrub(b.Context(), nil); err == nil {
			b.Error("a scrub of half the disks succeeded")
		}
		b.settle(10 * time.Second)
		if s := b.expect(Damaged, 0); !s.ReadOnly || !b.heard("array-stopped") {
			b.Errorf("%+v", s)
		}
		b.abandon()
		b.mount()
		b.settle(time.Second)
		b.expect(Healthy, 2)
		b.verify()
	})
}

func TestStatusJSONHasNoNulls(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		text, err := json.Marshal(b.Status())
		b.must(err)
		for _, want := range []string{`"state":"healthy"`, `"survives":2`, `"jobs":[]`, `"path":"/sim/0","state":"online"`} {
			if !strings.Contains(string(text), want) || strings.Contains(string(text), "null") {
				b.Errorf("no %s in %s", want, text)
			}
		}
	})
}

func TestSettingsAndEventsOutliveTheMount(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		want := Settings{GraceSeconds: -1, RateLimit: 5 * mib, FusionBudget: mib}
		b.must(b.SetSettings(want))
		if b.SetSettings(Settings{RateLimit: -1}) == nil {
			b.Error("a negative rate was taken")
		}
		for i := range keptEvents + 5 {
			b.events.emit(Event{Name: "test", Message: fmt.Sprint(i)})
			b.settle(0)
		}
		b.mount()
		if events := b.Events(); b.Settings() != want || len(events) != keptEvents || events[0].Message != "5" {
			b.Errorf("%+v; %d events from %+v", b.Settings(), len(events), events[0])
		}
	})
}

func FuzzUpkeepRecord(f *testing.F) {
	f.Add(records.Event.Key(1), Event{Time: time.Unix(5, 0), Name: "disk-failed", Message: "m", Disk: "/a"}.encode())
	f.Add(records.Settings.Key(0), records.EncodeNumbers(1, 2, 3))
	f.Add(records.Damage.Key(9), records.EncodeNumbers(0, 4096))
	f.Add(records.Job.Key(1), []byte{1})
	f.Fuzz(func(t *testing.T, key, value []byte) {
		u := newUpkeep()
		if u.parse(key, value) != nil {
			return
		}
		if _, err := json.Marshal(u.events); err != nil || u.settings.RateLimit < 0 {
			t.Errorf("%+v: %v", u, err)
		}
	})
}

func TestHalvesThatRetiredEachOtherAreRefused(t *testing.T) {
	onBench(t, "2+2", 4, func(b *bench) {
		b.write("/a", mib)
		for _, half := range [][]int{{0, 1}, {2, 3, 4, 5}} {
			b.open(Options{Degraded: true}, half...)
			b.write(fmt.Sprint("/b", half[0]), kib)
			b.done(b.Rebuild(b.Context(), b.onto(2), nil))
		}
		b.unmount()
		writes := b.shelf.Writes()
		v, err := Open(b.shelf.Devices(), Options{})
		b.Volume = v
		if b.refused(err, array.ErrDiverged); b.shelf.Writes() != writes {
			b.Error("the refusal wrote")
		}
	})
}

func TestJobWithAnImpossibleDateSparesTheStatus(t *testing.T) {
	onBench(t, "2+1", 3, func(b *bench) {
		b.must(records.Put(b.stores, records.Job.Key(1), jobs.Record{ID: 1, Kind: string(JobScrub), Started: time.Unix(1<<40, 0)}.Encode()))
		b.open(Options{ReadOnly: true})
		_, err := json.Marshal(b.Status())
		if b.must(err); b.check(false).Found != 1 {
			b.Error("fsck did not name the record")
		}
	})
}

func TestRefusedMountSaysThatADiskWasLeftOut(t *testing.T) {
	for _, leftOut := range [][]int{{2, 3}, {0, 1}} {
		onBench(t, "rs:2+2", 4, func(b *bench) {
			b.unmount()
			for _, i := range leftOut {
				b.shelf.Disk(i).Slow(10 * time.Millisecond)
			}
			_, err := Open(b.shelf.Devices(leftOut...), Options{Background: true})
			time.Sleep(time.Second)
			b.refused(err, ErrNeedsDegraded)
			if !strings.Contains(err.Error(), "left out") {
				b.Errorf("the refusal does not name its cause: %v", err)
			}
		})
	}
}
