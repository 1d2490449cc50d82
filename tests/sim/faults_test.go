package sim

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
	"github.com/ecfs/ecfs/rebuild"
)

// members lists the shelf's disks that a status shows in the given states.
func (w *world) members(status rebuild.Status, states ...string) (numbers []int) {
	for number, disk := range w.shelf.Disks() {
		if slices.ContainsFunc(status.Disks, func(d rebuild.Disk) bool {
			return d.Path == disk.Path() && (states == nil || slices.Contains(states, d.State))
		}) {
			numbers = append(numbers, number)
		}
	}
	return numbers
}

// victim chooses a disk that may be harmed without exceeding the tolerance.
func (w *world) victim() (int, *simdisk.Disk) {
	candidates := slices.DeleteFunc(w.members(w.volume.Status()), func(number int) bool {
		return w.away[number] || !w.harmed[number] && len(w.harmed) >= w.tolerance
	})
	if len(candidates) == 0 {
		return 0, nil
	}
	number := pick(w, candidates)
	w.harmed[number], w.silent[number] = true, true
	w.note("disk %d is struck", number)
	return number, w.shelf.Disk(number)
}

// strike draws one fault.
func (w *world) strike() {
	switch draw := w.rng.IntN(23); {
	case draw < 6:
		w.note("the power will fail")
		w.shelf.CutPowerAfter(1 + w.rng.IntN(pick(w, []int{10, 60, 300})))
	case draw < 7:
		w.shelf.CutPower()
	case draw < 9:
		w.bringBack()
	case draw < 10 && w.rng.IntN(3) == 0:
		w.count(faultPrefix + "full array")
		w.fill()
	case draw == 20:
		w.pause()
	case draw > 20:
		w.doze()
	default:
		if number, disk := w.victim(); disk != nil {
			w.harm(number, disk)
		}
	}
}

func (w *world) harm(number int, disk *simdisk.Disk) {
	leaves := func(act func()) func() {
		return func() { act(); w.away[number] = true }
	}
	harm := pick(w, []struct {
		name string
		do   func()
	}{
		{"rot", func() { disk.Rot(1 + w.rng.IntN(60)) }},
		{"bad sectors", func() { disk.BadSectors(1 + w.rng.IntN(30)) }},
		{"slow bad sectors", func() { w.retrySlowly(disk) }},
		{"lost writes", func() { disk.LoseWrites(1 + w.rng.IntN(4)) }},
		{"misdirected writes", func() { disk.MisdirectWrites(1 + w.rng.IntN(3)) }},
		{"pull", leaves(disk.Pull)},
		{"pull", leaves(disk.Pull)},
		{"failing writes", leaves(disk.FailWrites)},
		{"hang", leaves(func() { disk.Hang(); w.hung = true })},
	})
	w.count(faultPrefix + harm.name)
	harm.do()
}

// bringBack reconnects the disks that are away, and lets the array find them.
func (w *world) bringBack() {
	for number := range w.away {
		w.count(faultPrefix + "return")
		w.shelf.Disk(number).Plug()
		delete(w.away, number)
	}
	w.hung = false
}

// recover follows a power cut: first a look at what the disks hold, with as
// many more lost as was promised, and then a mount.
func (w *world) recover() {
	for !w.shelf.Powered() {
		w.count(faultPrefix + "power cut")
		_ = w.unmount()
		w.ledger.interrupt()
		w.shelf.RestorePower()
		w.hung = false

		gone := w.furtherLosses()
		w.note("look without disks %v, and %v", gone, w.away)
		w.must(w.open(rebuild.Options{ReadOnly: true}, gone...))
		w.requireOneMoment()
		w.must(w.unmount())

		if w.rng.IntN(3) == 0 {
			w.shelf.CutPowerAfter(1 + w.rng.IntN(60))
		}
		w.mount()
		if found := w.requireOneMoment(); found != nil {
			w.moments = []tree{found}
		}
	}
}

// furtherLosses chooses unharmed disks to do without: as many as the tolerance
// leaves, or as the status last claimed, less those harmed without its knowledge.
func (w *world) furtherLosses() []int {
	count := w.tolerance - len(w.harmed)
	if w.claim != nil {
		unknown := 0
		for number := range w.harmed {
			// That includes a disk that has joined since.
			if w.silent[number] && !slices.Contains(w.members(*w.claim, "missing", "failed", "offline"), number) {
				unknown++
			}
		}
		count = max(count, w.claim.Survives-unknown)
	}
	unharmed := slices.DeleteFunc(w.rng.Perm(len(w.shelf.Disks())), func(number int) bool { return w.harmed[number] })
	return unharmed[:max(0, min(count, len(unharmed)))]
}

// mend does as an owner would: returns or replaces each disk, rebuilds and scrubs.
// The array must then be whole.
func (w *world) mend() {
	w.count("mend")
	w.jobs.Wait()
	wasFull := w.relieve()
	var spares []array.Device
	// A disk that is offline on purpose is not rebuilt around.
	offline := w.members(w.volume.Status(), "offline")
	for _, number := range w.members(w.volume.Status()) {
		disk := w.shelf.Disk(number)
		disk.LoseWrites(0)
		disk.MisdirectWrites(0)
		if w.away[number] && w.rng.IntN(3) == 0 && w.shelf.Powered() && !slices.Contains(offline, number) {
			w.note("disk %d is replaced", number)
			disk.Pull()
			spares = append(spares, w.newDisk().Device())
		} else if w.away[number] {
			disk.Plug()
			delete(w.away, number)
		}
	}
	w.hung = false
	// Reading its labels reveals a dead device, which a scrub that is under way
	// may have passed. The pause lets its late calls return.
	w.sync()
	_, _ = w.volume.Array.CheckLabels(false)
	_, _ = w.volume.Scrub(context.Background(), nil)
	time.Sleep(time.Second)
	var unlabelled []string
	for _, number := range w.members(w.volume.Status(), "missing", "failed", "offline") {
		if w.away[number] {
			continue
		}
		path := w.shelf.Disk(number).Path()
		err := w.volume.SetOnline(path)
		// An offline disk whose labels have all rotted cannot return, and has to be removed.
		if w.note("disk %d online: %v", number, err); errors.Is(err, array.ErrNotFound) && slices.Contains(offline, number) && w.shelf.Powered() {
			unlabelled, spares = append(unlabelled, path), append(spares, w.newDisk().Device())
		}
	}
	_, err := w.volume.Rebuild(context.Background(), rebuild.RebuildOptions{Onto: spares, Force: true}, nil)
	for _, path := range unlabelled {
		// The rebuild has replaced it, unless the new disks went to lost ones.
		if err == nil && slices.ContainsFunc(w.volume.Status().Disks, func(d rebuild.Disk) bool { return d.Path == path }) {
			_, err = w.volume.RemoveDisk(context.Background(), path, nil)
		}
	}
	if errors.Is(err, rebuild.ErrNoRoom) {
		w.count("no room to rebuild")
		return
	}
	if !w.succeeded(err) {
		return
	}
	if _, err := w.volume.Scrub(context.Background(), nil); !w.succeeded(err) || !w.succeeded(w.files.Sync()) {
		return
	}
	status := w.volume.Status()
	if !w.shelf.Powered() {
		return
	}
	if status.State != rebuild.Healthy || status.Survives < w.tolerance {
		w.broken("after a rebuild and a scrub, the array is %s and survives %d: %s", status.State, status.Survives, status.Cause)
	}
	clear(w.harmed)
	clear(w.silent)
	w.quicken()
	w.promise()
	if wasFull && w.create("inner/filler") {
		if !w.write("inner/filler", 0, w.bytes(1<<20)) && w.shelf.Powered() {
			w.broken("deleting gave no space back")
		}
		w.remove("inner/filler")
	}
}

// requireQuiet checks that an array with nothing to do lets its disks sleep.
func (w *world) requireQuiet() {
	if len(w.harmed) > 0 {
		return
	}
	w.defragmentAfter(1)
	// Errors raise a risk within a minute, what its regrouping leaves is cleaned
	// in the next, and then that is committed.
	time.Sleep(3 * time.Minute)
	before := w.shelf.Counters()
	time.Sleep(3 * time.Minute)
	if after := w.shelf.Counters(); after != before {
		w.broken("an idle array went from %+v to %+v", before, after)
	}
}

// requireClean checks a mended array offline.
func (w *world) requireClean() {
	if len(w.harmed) > 0 {
		return
	}
	volume, err := rebuild.Open(w.shelf.Devices(), rebuild.Options{ReadOnly: true})
	w.must(err)
	defer volume.Close()
	report, err := volume.Check(context.Background(), false, nil)
	if w.must(err); report.Found > 0 {
		w.broken("fsck finds %+v", report)
	}
}
