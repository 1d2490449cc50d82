package rebuild

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func (b *bench) removeSlowly(disk string) <-chan error {
	b.write("/a", 12*mib)
	b.must(b.SetSettings(Settings{GraceSeconds: -1, RateLimit: 256 * kib}))
	removal := make(chan error, 1)
	v := b.Volume
	go func() {
		_, err := v.RemoveDisk(b.Context(), disk, nil)
		removal <- err
	}()
	time.Sleep(5 * time.Second)
	return removal
}

func (b *bench) requireStaying(disk int) {
	b.Helper()
	if d := b.Status().Disks[disk]; d.ID != disk || d.Leaving || d.State != "online" {
		b.Fatalf("disk %d has not stayed: %+v", disk, d)
	}
}

func TestRemovalEndsWhenAnotherDiskFails(t *testing.T) {
	for _, disks := range []int{7, 9} {
		onBench(t, "4+2", disks, func(b *bench) {
			removal := b.removeSlowly("3")
			b.shelf.Disk(0).Pull()
			b.unreadable()
			if err := <-removal; err == nil || !strings.Contains(err.Error(), "stays, since disk 0") {
				b.Fatalf("of %d disks, the removal gave %v", disks, err)
			}
			b.requireStaying(3)
			b.done(b.Rebuild(b.Context(), RebuildOptions{}, nil))
			b.expect(Healthy, 2)
			b.verifyWithout(0, 1, 2)
		})
	}
}

func TestResumedRemovalEndsIfTheRestNoLongerSuffice(t *testing.T) {
	onBench(t, "4+2", 7, func(b *bench) {
		removal := b.removeSlowly("3")
		b.mount(0)
		b.refused(<-removal, ErrClosed)
		b.settle(time.Second)
		b.requireStaying(3)
		if !slices.ContainsFunc(b.Events(), func(e Event) bool { return e.Name == "remove-failed" && strings.Contains(e.Message, "needs 6 disks") }) {
			b.Fatalf("the removal went on: %+v", b.Events())
		}
		b.verify()
	})
}

func TestPausedRemovalEndsWhenAnotherDiskFails(t *testing.T) {
	onBench(t, "4+2", 7, func(b *bench) {
		removal := b.removeSlowly("3")
		b.must(b.PauseJob("remove"))
		time.Sleep(time.Minute)
		b.shelf.Disk(0).Pull()
		b.unreadable()
		select {
		case err := <-removal:
			if err == nil || !strings.Contains(err.Error(), "stays, since disk 0") {
				b.Fatalf("the removal gave %v", err)
			}
		case <-time.After(time.Minute):
			b.Fatal("the removal is still paused")
		}
		b.requireStaying(3)
		b.verify()
	})
}
