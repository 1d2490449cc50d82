package rebuild

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

// swap takes a disk offline, and puts a blank one in its slot.
func (b *bench) swap(disk int) *simdisk.Disk {
	b.must(b.SetOffline(fmt.Sprint(disk)))
	b.shelf.Disk(disk).Pull()
	blank := b.shelf.Add(testDisk)
	blank.Rename(b.shelf.Disk(disk).Path())
	return blank
}

func (b *bench) memberIDs() string { return fmt.Sprint(b.stores.Disks().IDs()) }

func TestNewDiskReplacesTheOfflineOneInItsSlot(t *testing.T) {
	onBench(t, "4+2", 7, func(b *bench) {
		b.write("/a", 8*mib)
		b.must(b.SetOffline("1"))
		b.done(b.Rebuild(b.Context(), RebuildOptions{Onto: []array.Device{b.swap(0).Device()}}, nil))
		if got := b.memberIDs(); got != "[1 2 3 4 5 6 7]" {
			b.Fatalf("the members are %s", got)
		}
		b.must(b.SetOnline("1"))
		b.settle(time.Minute)
		b.expect(Healthy, 2)
		b.verifyWithout(0, 2, 3)
	})
}

func TestNewDiskUnderAnotherPathReplacesAnOfflineOne(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 3*mib)
		b.must(b.SetOffline("0"))
		b.must(b.SetOffline("1"))
		_, err := b.Rebuild(b.Context(), b.onto(1), nil)
		if b.refused(err, array.ErrInvalid); b.memberIDs() != "[0 1 2 3 4 5]" {
			b.Fatalf("the members are %s", b.memberIDs())
		}
		b.done(b.Rebuild(b.Context(), b.onto(2), nil))
		b.expect(Healthy, 2)
		b.verifyWithout(0, 1, 2, 3, 6)
	})
}

func TestLostDiskIsReplacedBeforeAnOfflineOne(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 3*mib)
		b.must(b.SetOffline("0"))
		b.shelf.Disk(1).Pull()
		b.mount(1)
		if b.done(b.Rebuild(b.Context(), b.onto(1), nil)); b.memberIDs() != "[0 2 3 4 5 6]" {
			b.Fatalf("the members are %s", b.memberIDs())
		}
	})
}

func TestReplacementResumesAfterACrash(t *testing.T) {
	onBench(t, "4+2", 6, func(b *bench) {
		b.write("/a", 16*mib)
		blank := b.swap(0)
		blank.Slow(100 * time.Millisecond)
		ended := make(chan error, 1)
		go func() {
			_, err := b.Rebuild(b.Context(), RebuildOptions{Onto: []array.Device{blank.Device()}}, nil)
			ended <- err
		}()
		for len(b.Status().Jobs) == 0 && len(ended) == 0 {
			time.Sleep(10 * time.Millisecond)
		}
		time.Sleep(10 * time.Millisecond)
		b.must(b.Meta.Commit())
		if b.crash(); <-ended == nil || b.shelf.Disk(6).Counters().Writes == 0 {
			b.Fatal("the crash did not interrupt the rebuild")
		}
		blank.Slow(0)
		b.mount(0)
		b.settle(time.Minute)
		b.expect(Healthy, 2)
		b.verifyWithout(0, 1, 2)
	})
}

func TestSharedPathPicksNoDisk(t *testing.T) {
	onBench(t, "4+2", 7, func(b *bench) {
		b.write("/a", mib)
		_, err := b.AddDisk(b.swap(0).Device(), false)
		b.must(err)
		_, removal := b.RemoveDisk(b.Context(), "/sim/0", nil)
		for _, err := range []error{removal, b.SetOffline("/sim/0"), b.SetOnline("/sim/0"), b.SetRisk("/sim//0", "high"), b.SetDomain("/sim/0/", "a")} {
			if b.refused(err, array.ErrInvalid); !strings.Contains(err.Error(), "disk 0 (offline) or disk 7 (online)") {
				b.Error(err)
			}
		}
		if next := b.Status().Next; next != "ecfs disk remove ARRAY 0" {
			b.Errorf("the advice is %q", next)
		}
	})
}
