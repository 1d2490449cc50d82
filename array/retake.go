package array

import (
	"context"
	"time"

	"github.com/ecfs/ecfs/array/internal/label"
)

const (
	// recoveryWait outlasts a desktop drive's two minutes on a bad sector, paid
	// twice because the kernel retries or a second read touches it.
	recoveryWait = 5 * time.Minute
	retakeEvery  = time.Second
)

// Retake waits for a disk that was failed for its silence during a read, which
// is how a drive looks while it retries a bad sector, and puts it back in service.
// It reports whether the disk is online, at once if it left for another reason.
func (a *Array) Retake(ctx context.Context, id DiskID) bool {
	d := a.disk(id)
	for d != nil && d.serving() == nil && a.recovering(d) {
		if a.drained(d, 0) {
			// Unlike a Rescan, this is owed no rest: each bad sector fails the disk anew.
			err := a.reopen([]string{a.lastInfo(d).Path}, func(found *disk) bool { return found == d && a.awaited(d) })
			if err == nil {
				break
			}
			a.log.Debug("disk not taken back", "disk", id, "error", err)
		}
		select {
		case <-time.After(retakeEvery):
		case <-ctx.Done():
			return false
		}
	}
	return a.Online(id)
}

func (a *Array) recovering(d *disk) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return !a.closed && d.state == Failed && !d.silenced.IsZero() && time.Since(d.silenced) < recoveryWait
}

// readLabelsAgain reads a device that may be a failed member. A pending copy
// counts as unreadable, or a bad sector in it would keep the disk out for good.
func (a *Array) readLabelsAgain(dev Device) *label.Copies {
	info := dev.Info()
	pending := new(rangeSet)
	a.mu.Lock()
	for _, d := range a.members() {
		if d.state == Failed && d.info.Path == info.Path && d.info.Identity == info.Identity {
			pending = &d.pending
		}
	}
	a.mu.Unlock()
	return label.Read(pending.skipping(func(off int64, n int) ([]byte, error) { return readDevice(dev, off, n) }), info.Size)
}
