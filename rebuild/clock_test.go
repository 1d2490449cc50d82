package rebuild

import (
	"context"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/internal/simdisk"
)

const year = 365 * 24 * time.Hour

// acrossClocks runs two mounts of the same disks, each on a clock that starts so
// far after the same date. The second may thus come before the first.
func acrossClocks(t *testing.T, firstAt, secondAt time.Duration, first, second func(*bench)) {
	var kept *bench
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(firstAt)
		kept = newBench(t, "4+2", simdisk.NewShelf(1, 8, testDisk))
		defer kept.abandon()
		kept.write("/a", 12*mib)
		first(kept)
		kept.unmount()
	})
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(secondAt)
		kept.T = t
		defer kept.abandon()
		second(kept)
	})
}

func eachClockStep(t *testing.T, first, second func(*bench)) {
	t.Run("was ahead", func(t *testing.T) { acrossClocks(t, 10*year, 0, first, second) })
	t.Run("was behind", func(t *testing.T) { acrossClocks(t, 0, 10*year, first, second) })
}

func TestGracePeriodIgnoresTheDateOfTheLoss(t *testing.T) {
	eachClockStep(t, func(b *bench) {
		b.shelf.Disk(2).Pull()
		b.mount(2)
	}, func(b *bench) {
		b.shelf.Disk(2).Pull()
		b.mount(2)
		b.settle(defaultGrace - time.Minute)
		if s := b.expect(Degraded, 1); !strings.Contains(s.Cause+s.Next, "starts in 1m0s") {
			b.Errorf("%s; %s", s.Cause, s.Next)
		}
		b.settle(2 * time.Minute)
		b.expect(Healthy, 2)
	})
}

func TestResumedRebuildKnowsItsDisksWhateverTheClock(t *testing.T) {
	eachClockStep(t, func(b *bench) {
		b.shelf.Disk(2).Pull()
		b.mount(2)
		b.must(b.SetSettings(Settings{GraceSeconds: -1, RateLimit: 100 * kib}))
		ctx, cancel := context.WithTimeout(b.Context(), 5*time.Second)
		defer cancel()
		_, err := b.Rebuild(ctx, RebuildOptions{}, nil)
		b.refused(err, context.DeadlineExceeded)
	}, func(b *bench) {
		// Disk 5 is merely late.
		b.shelf.Disk(2).Pull()
		b.shelf.Disk(5).Pull()
		b.mount(2, 5)
		b.settle(time.Minute)
		if disks := b.stores.Disks(); disks.Has(2) || !disks.Has(5) {
			b.Errorf("the members are %v", disks.IDs())
		}
	})
}

func TestScrubDateInTheFutureIsPointedOut(t *testing.T) {
	warned := func(b *bench) bool {
		return slices.ContainsFunc(b.Status().Warnings, func(w string) bool { return strings.Contains(w, "check the clock") })
	}
	acrossClocks(t, year, 0, func(b *bench) { b.done(b.Scrub(b.Context(), nil)) }, func(b *bench) {
		if b.mount(); !warned(b) {
			b.Errorf("%q", b.Status().Warnings)
		}
		b.done(b.Scrub(b.Context(), nil))
		b.settle(0)
		if events := b.Events(); warned(b) || events[len(events)-1].Time.After(time.Now()) {
			b.Errorf("%q, and the events %v", b.Status().Warnings, events)
		}
	})
}
