package array_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

var historySeeds = flag.Int("history-seeds", 70, "arrays that TestPowerCutsNeverLookLikeDivergence tries")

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
	if got := string(a.Anchor()); !slices.Contains(l.allowed, got) || len(damage)+len(a.Ignored())+len(a.Warnings()) > 0 || err != nil {
		a.Close()
		t.Fatalf("%s: anchor %q, want one of %q; damage %v, ignored %v, warnings %v, %v", story, got, l.allowed, damage, a.Ignored(), a.Warnings(), err)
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

func TestPowerCutsNeverLookLikeDivergence(t *testing.T) {
	simulate(t, func(t *testing.T) {
		for seed := range uint64(*historySeeds) {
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
		explore(shelf, lineage{allowed: []string{"first"}}, "created", 3)
	})
}

// Whatever was interrupted before, two sets of disks that have each
// acknowledged a label without the other must never be joined.
func TestAcknowledgedHistoriesNeverJoin(t *testing.T) {
	simulate(t, func(t *testing.T) {
		for seed := range uint64(80) {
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

// secondWriteFails takes round one of a Publish, and not round two.
type secondWriteFails struct {
	array.Device
	writes int
}

func (d *secondWriteFails) WriteAt(bufs [][]byte, off int64) error {
	if d.writes++; d.writes > 1 {
		return errors.New("unplugged")
	}
	return d.Device.WriteAt(bufs, off)
}

func TestDiskDroppedBetweenRoundsVouchesForNothingAcknowledged(t *testing.T) {
	simulate(t, func(t *testing.T) {
		a, shelf := create(t, 2)
		check(t, a.Close())
		devs := shelf.Devices()
		devs[1] = &secondWriteFails{Device: devs[1]}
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
			for seed := range uint64(120) {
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
