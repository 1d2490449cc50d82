package simdisk

import "time"

// slowness is the ways in which a real drive answers nothing for a while.
type slowness struct {
	recovery    time.Duration // spent on a bad sector before its read fails
	spinUp      time.Duration // that the next call waits, if the disk sleeps
	inTurn      bool          // it spins up only when no other such disk does
	silentUntil time.Time     // until then it answers nothing
}

// SetRecovery makes the disk retry a bad sector for so long before it fails the
// read. Meanwhile it answers no other call.
func (d *Disk) SetRecovery(retry time.Duration) { d.locked(func() { d.recovery = retry }) }

// Sleep spins the disk down: the next call starts it, and it answers nothing
// until spinUp has passed. Zero wakes it.
func (d *Disk) Sleep(spinUp time.Duration) { d.locked(func() { d.spinUp, d.inTurn = spinUp, false }) }

// SleepInTurn is Sleep in an enclosure that has the power to start only one
// disk at a time.
func (d *Disk) SleepInTurn(spinUp time.Duration) {
	d.locked(func() { d.spinUp, d.inTurn = spinUp, true })
}

// Pause makes every disk answer nothing from now until the time has passed, as
// the reset of a controller does.
func (s *Shelf) Pause(length time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, d := range s.disks {
		d.silenceFor(length)
	}
}

func (d *Disk) silenceFor(length time.Duration) {
	if until := time.Now().Add(length); until.After(d.silentUntil) {
		d.silentUntil = until
	}
}

// wake starts a sleeping disk.
func (d *Disk) wake() {
	if d.spinUp == 0 {
		return
	}
	wait := d.spinUp
	if d.inTurn {
		wait += max(time.Until(d.shelf.railFree), 0)
		d.shelf.railFree = time.Now().Add(wait)
	}
	d.spinUp = 0
	d.silenceFor(wait)
}

// awaitReady waits, with shelf.mu released, while the disk is hung or busy.
// A pull or a power cut ends the wait.
func (v *device) awaitReady() {
	d, s := v.disk, v.disk.shelf
	for v.alive() && (d.hung || time.Now().Before(d.silentUntil)) {
		if d.hung {
			s.changed.Wait()
			continue
		}
		alarm := time.AfterFunc(time.Until(d.silentUntil), func() { d.locked(s.changed.Broadcast) })
		s.changed.Wait()
		alarm.Stop()
	}
}
