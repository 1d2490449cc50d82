package array

import (
	"context"
	"errors"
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
// However late the call comes, a disk whose read has returned is tried once.
func (a *Array) Retake(ctx context.Context, id DiskID) bool {
	d := a.disk(id)
	for d != nil && d.serving() == nil {
		silenced := a.silencedAt(d)
		if silenced.IsZero() {
			break
		}
		if a.drained(d, 0) {
			// Unlike a Rescan, this is owed no rest: each bad sector fails the disk anew.
			err := a.reopen([]string{a.lastInfo(d).Path}, func(found *disk) bool { return found == d && a.awaited(d) })
			if err == nil {
				break
			}
			a.log.Debug("disk not taken back", "disk", id, "error", err)
		}
		if time.Since(silenced) >= recoveryWait {
			break
		}
		select {
		case <-time.After(retakeEvery):
		case <-ctx.Done():
			return false
		}
	}
	return a.Online(id)
}

// silencedAt returns when a disk was failed for its silence during a read, or zero.
func (a *Array) silencedAt(d *disk) time.Time {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed || d.state != Failed {
		return time.Time{}
	}
	return d.silenced
}

// readLabelsAgain reads a device that may be an absent member. A pending copy
// counts as unreadable, or a bad sector in it would keep the disk out for good.
func (a *Array) readLabelsAgain(dev Device) *label.Copies {
	info := dev.Info()
	pending := a.pendingAt(info.Path)
	read := func(off int64, n int) ([]byte, error) {
		began := time.Now()
		data, err := readDevice(dev, off, n)
		if err != nil && time.Since(began) >= slowFailure {
			pending.add(byteRange{off, off + int64(n)})
		}
		return data, err
	}
	copies := label.Read(pending.skipping(read), info.Size)
	// One end may be newer than the other, and a bad link fails every read slowly.
	// So no end goes untried.
	for i := 0; i < len(copies); i += 2 {
		if ends := copies[i : i+2]; ends[0].Label == nil && ends[1].Label == nil && errors.Is(errors.Join(ends[0].Err, ends[1].Err), ErrPending) {
			return label.Read(read, info.Size)
		}
	}
	return copies
}

// pendingAt returns the pending ranges of the absent member that was last at a path.
func (a *Array) pendingAt(path string) *rangeSet {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, d := range a.members() {
		if d.state != Online && d.info.Path == path {
			return &d.pending
		}
	}
	return new(rangeSet)
}

// peekLabelsAgain returns nil if the path cannot be opened.
func (a *Array) peekLabelsAgain(path string) *label.Copies {
	dev, err := a.bus.Peek(path)
	if err != nil {
		return nil
	}
	defer dev.Close()
	return a.readLabelsAgain(dev)
}
