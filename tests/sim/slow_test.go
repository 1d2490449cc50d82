package sim

import (
	"time"

	"github.com/ecfs/ecfs/internal/simdisk"
)

// slowness is what may be holding up the disks. None of it but a bad sector
// harms a disk, so none of it counts against the tolerance.
type slowness struct {
	pausedUntil time.Time
	asleep      bool // some disk may not have woken yet
	retrying    bool // some disk takes long over its bad sectors
}

// delaysCommits reports whether a change may take more than five seconds to become durable.
func (s slowness) delaysCommits() bool {
	return s.asleep || s.retrying || time.Since(s.pausedUntil) < 5*time.Second
}

// pause silences every disk, as the reset of a controller does.
func (w *world) pause() {
	if w.slow.delaysCommits() {
		return
	}
	length := pick(w, []time.Duration{3, 13, 15, 35, 90, 240}) * time.Second
	w.count(faultPrefix + "pause")
	w.note("for %v", length)
	w.shelf.Pause(length)
	w.slow.pausedUntil = time.Now().Add(length)
}

// doze leaves the array idle, and spins its disks down if nothing used them.
func (w *world) doze() {
	if !w.spinning || w.slow.delaysCommits() {
		return
	}
	time.Sleep(10 * time.Second)
	before := w.shelf.Counters()
	if time.Sleep(2 * time.Minute); w.shelf.Counters() != before {
		return
	}
	name, sleep, spinUp := "waking", (*simdisk.Disk).Sleep, time.Duration(1+w.rng.IntN(30))*time.Second
	if w.rng.IntN(2) == 0 {
		name, sleep, spinUp = "waking in turn", (*simdisk.Disk).SleepInTurn, min(spinUp, 20*time.Second)
	}
	w.count(faultPrefix + name)
	w.note("%v each", spinUp)
	for _, number := range w.members(w.volume.Status(), "online", "stale") {
		sleep(w.shelf.Disk(number), spinUp)
	}
	w.slow.asleep = true
}

// retrySlowly gives a disk bad sectors that take as long to fail as real ones do.
func (w *world) retrySlowly(disk *simdisk.Disk) {
	recovery := pick(w, []time.Duration{1, 7, 15, 45, 120}) * time.Second
	w.note("each takes %v", recovery)
	disk.SetRecovery(recovery)
	disk.BadSectors(1 + w.rng.IntN(3))
	w.slow.retrying = true
}

// quicken ends all slowness, once the array has been mended.
func (w *world) quicken() {
	for _, disk := range w.shelf.Disks() {
		disk.Sleep(0)
		disk.SetRecovery(0)
	}
	w.slow.asleep, w.slow.retrying = false, false
}
