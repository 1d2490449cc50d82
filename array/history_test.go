package array_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

var historySeeds = flag.Int("history-seeds", 70, "scales the arrays that the random tests of label histories try")

// seeds returns how many of n to try. The race detector's run, which is -short,
// needs the goroutines of a few, and the plain run tries them all.
func seeds(n int) uint64 {
	if testing.Short() {
		n /= 10
	}
	return uint64(n)
}

// lineage is what an array may show as its anchor: the last acknowledged, or
// one attempted since.
type lineage struct {
	allowed []string
	count   int
}

func (l *lineage) mount(t *testing.T, story string, devs []array.Device) *array.Array {
	t.Helper()
	a, err := array.Assemble(devs, array.Options{})
	if err != nil {
		t.Fatalf("%s: %v", story, err)
	}
	damage, err := a.CheckLabels(false)
	anchor, warnings := string(a.Anchor()), a.Warnings()
	if !slices.Contains(l.allowed, anchor) || len(damage)+len(a.Ignored())+len(warnings) > 0 || err != nil {
		a.Close()
		t.Fatalf("%s: anchor %.8q, want one of %.8q; damage %v, ignored %v, warnings %v, %v", story, anchor, l.allowed, damage, a.Ignored(), warnings, err)
	}
	return a
}

// publish alternates between short and long labels, which tear differently.
func (l *lineage) publish(a *array.Array) {
	l.count++
	anchor := fmt.Sprintf("%-*d", 1+l.count%2*(array.MaxAnchor-1), l.count)
	if l.allowed = append(l.allowed, anchor); a.Publish([]byte(anchor)) == nil {
		l.allowed = []string{anchor}
	}
}

// quorum is the guard of a mount that may not write without a majority.
func quorum(a *array.Array) {
	a.SetGuard(func() error {
		disks := a.Disks()
		total := len(disks)
		if online := slices.DeleteFunc(disks, func(d array.DiskStatus) bool { return d.State != array.Online }); 2*len(online) <= total {
			return errors.New("no majority")
		}
		return nil
	})
}

var errStopped = errors.New("a disk has failed")

// stopOnFailure is a guard that leaves the labels as a power cut would.
func stopOnFailure(a *array.Array) func() error {
	return func() error {
		if strings.Contains(states(a), "failed") {
			return errStopped
		}
		return nil
	}
}

func TestPowerCutsNeverLookLikeDivergence(t *testing.T) {
	simulate(t, func(t *testing.T) {
		for seed := range seeds(*historySeeds) {
			random := rand.New(rand.NewPCG(seed, 1))
			disks := 3 + random.IntN(4)
			shelf := simdisk.NewShelf(seed, disks, 4*mib)
			if seed%2 == 0 {
				for _, d := range shelf.Disks() {
					d.Rename(fmt.Sprintf("%500s", d.Path())) // Labels of more than one block.
				}
			}
			check(t, createWith(t, shelf.Devices(), array.CreateOptions{}).Close())
			history := &lineage{allowed: []string{"first"}}
			for mount := range 12 {
				story := fmt.Sprintf("seed %d, mount %d", seed, mount)
				absent := random.Perm(disks)[:min(random.IntN(disks), (disks-1)/2)]
				a := history.mount(t, story, shelf.Devices(absent...))
				quorum(a)
				shelf.CutPowerAfter(1 + random.IntN(2*disks+1))
				switch victim := shelf.Disk(random.IntN(disks)); random.IntN(6) {
				case 0:
					victim.FailWrites()
				case 1:
					a.Rescan()
				}
				for range 2 {
					history.publish(a)
				}
				shelf.CutPower()
				check(t, a.Close())
				shelf.RestorePower()
				for _, d := range shelf.Disks() {
					d.Plug()
				}
				check(t, history.mount(t, story+", all disks", shelf.Devices()).Close())
			}
		}
	})
}

// Three mounts of three disks, each without any one disk and cut at any write.
func TestEveryCutOfThreeMounts(t *testing.T) {
	simulate(t, func(t *testing.T) {
		var seed uint64
		var explore func(shelf *simdisk.Shelf, history lineage, story string, mounts int)
		explore = func(shelf *simdisk.Shelf, history lineage, story string, mounts int) {
			check(t, history.mount(t, story, shelf.Devices()).Close())
			for absent := 0; absent < 3 && mounts > 0; absent++ {
				if history.count == 0 && absent > 0 {
					return // Before the first mount the disks are all alike.
				}
				for cut := 1; cut <= 5; cut++ {
					seed++
					next, after := shelf.Clone(seed), lineage{slices.Clone(history.allowed), history.count}
					story := fmt.Sprintf("%s; without %d, cut at %d", story, absent, cut)
					a := after.mount(t, story, next.Devices(absent))
					quorum(a)
					next.CutPowerAfter(cut)
					after.publish(a)
					check(t, a.Close())
					next.RestorePower()
					explore(next, after, story, mounts-1)
				}
			}
		}
		a, shelf := create(t, 3)
		check(t, a.Close())
		mounts := 3
		if testing.Short() {
			mounts = 2
		}
		explore(shelf, lineage{allowed: []string{"first"}}, "created", mounts)
	})
}

// Whatever was interrupted before, two sets of disks that have each
// acknowledged a label without the other must never be joined.
func TestAcknowledgedHistoriesNeverJoin(t *testing.T) {
	simulate(t, func(t *testing.T) {
		for seed := range seeds(80) {
			random := rand.New(rand.NewPCG(seed, 2))
			shelf := simdisk.NewShelf(seed, 4, 4*mib)
			a := createWith(t, shelf.Devices(), array.CreateOptions{})
			quorum(a)
			shelf.CutPowerAfter(1 + random.IntN(9))
			_ = a.Publish([]byte("perhaps"))
			shelf.RestorePower()
			order := random.Perm(4)
			for _, half := range [][]int{order[:2], order[2:]} {
				a = remount(t, a, shelf, half...)
				for range 1 + random.IntN(2) {
					check(t, a.Publish([]byte("apart")))
				}
			}
			check(t, a.Close())
			refused(t, refusal(t, shelf, shelf.Devices()), array.ErrDiverged)
			refused(t, refusal(t, shelf, shelf.Devices(order[1], order[2])), array.ErrDiverged)
		}
	})
}

// cutShort takes some rounds of labels, each of which is writes and a flush. Of
// the next it keeps nothing, or each write's first sector if it tears.
type cutShort struct {
	array.Device
	rounds  int
	tears   bool
	written atomic.Bool
}

func (d *cutShort) Flush() error {
	if d.written.Swap(false) {
		d.rounds--
	}
	if d.rounds < 0 {
		return errors.New("unplugged")
	}
	return d.Device.Flush()
}

func (d *cutShort) WriteAt(bufs [][]byte, off int64) error {
	d.written.Store(true)
	switch {
	case d.rounds > 0:
		return d.Device.WriteAt(bufs, off)
	case !d.tears:
		return nil
	}
	torn := [][]byte{make([]byte, block)}
	if err := d.ReadAt(torn, off); err != nil {
		return err
	}
	copy(torn[0][:512], bufs[0])
	return d.Device.WriteAt(torn, off)
}

func TestDiskDroppedBetweenRoundsVouchesForNothingAcknowledged(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		check(t, a.Close())
		devs := shelf.Devices()
		devs[1] = &cutShort{Device: devs[1], rounds: 1}
		a = assemble(t, devs)
		check(t, a.Publish([]byte("left")))
		equal(t, "states", states(a), "online failed")
		a = remount(t, a, shelf, 0)
		for range 3 {
			check(t, a.Publish([]byte("right")))
		}
		check(t, a.Close())
		refused(t, refusal(t, shelf, shelf.Devices()), array.ErrDiverged)
	})
}

// A disk that took one round of labels from one history may still join the
// other. What it heard in the first must not join the two.
func TestGoBetweenDoesNotJoinTwoHistories(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		a = remount(t, a, shelf, 1, 2)
		check(t, a.Publish([]byte("left")))
		a.SetGuard(stopOnFailure(a))
		_, err := a.Attach(&cutShort{Device: shelf.Disk(1).Device(), rounds: 1})
		refused(t, err, errStopped)

		a = remount(t, a, shelf, 0, 1)
		for range 4 {
			check(t, a.Publish([]byte("right")))
		}
		check(t, a.Close())
		refused(t, refusal(t, shelf, shelf.Devices()), array.ErrDiverged)

		a = assemble(t, shelf.Devices(0, 1))
		_, err = a.Attach(shelf.Disk(1).Device())
		check(t, err)
		_, err = a.Attach(shelf.Disk(0).Device())
		refused(t, err, array.ErrDiverged)
		check(t, a.Close())
		refused(t, refusal(t, shelf, shelf.Devices()), array.ErrDiverged)
	})
}

// A disk may return with a confirmation that the others never received. Unless
// the next labels outrank that, they pass for the older ones and are overwritten first.
func TestReturnedDiskKeepsItsLatestLabelThroughATornWrite(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 3)
		mount := func(devs ...array.Device) {
			check(t, a.Close())
			a = assemble(t, devs)
			a.SetGuard(stopOnFailure(a))
		}
		whole := func(i int) array.Device { return shelf.Disk(i).Device() }
		oneRound := func(i int) array.Device { return &cutShort{Device: whole(i), rounds: 1} }
		tearing := func(i int) array.Device { return &cutShort{Device: whole(i), tears: true} }

		mount(whole(0), oneRound(1), oneRound(2))
		refused(t, a.Publish([]byte("confirmed on disk 0 alone")), errStopped)
		mount(whole(1), whole(2))
		_, err := a.Attach(oneRound(0))
		refused(t, err, errStopped)
		mount(tearing(0), tearing(1), tearing(2))
		refused(t, a.Publish([]byte("torn")), errStopped)

		mount(shelf.Devices()...)
		equal(t, "states", states(a), "online online online")
		equal(t, "warnings", strings.Join(a.Warnings(), "; "), "")
	})
}

func TestMembershipChangesSurviveEveryCut(t *testing.T) {
	changes := map[string]struct {
		apply    func(*array.Array, *simdisk.Shelf) error
		complete string
	}{
		"add": {func(a *array.Array, shelf *simdisk.Shelf) error {
			_, err := a.Add(shelf.Add(diskSize).Device(), false)
			return err
		}, "online online online online"},
		"remove":  {func(a *array.Array, _ *simdisk.Shelf) error { return a.Remove(1) }, "online online"},
		"offline": {func(a *array.Array, _ *simdisk.Shelf) error { return a.SetOffline(1) }, "online offline online"},
	}
	for name, change := range changes {
		simulate(t, func(t *testing.T) {
			a, base := create(t, 3)
			check(t, a.Close())
			for seed := range seeds(120) {
				shelf := base.Clone(seed)
				a := assemble(t, shelf.Devices())
				quorum(a)
				shelf.CutPowerAfter(1 + int(seed%12))
				err := change.apply(a, shelf)
				shelf.CutPower()
				shelf.RestorePower()
				a = remount(t, a, shelf)
				if got := states(a); got != change.complete && (err == nil || got != "online online online") {
					t.Fatalf("%s, seed %d: returned %v, and left the disks %s", name, seed, err, got)
				}
				equal(t, "anchor", string(a.Anchor()), "first")
				damage, _ := a.CheckLabels(false)
				equal(t, "damaged labels", len(damage), 0)
			}
		})
	}
}
