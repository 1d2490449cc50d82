package rebuild

import (
	"context"
	"sync"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
)

const (
	firstRescan, slowestRescan = 2 * time.Second, 2 * time.Minute
	// A disk that stays this long is no longer counted as flapping.
	stableAfter = 10 * time.Minute
)

// The diskFinder looks for the lost disks of a mounted array, and takes them back.
type diskFinder struct {
	*stores.Stores
	// searches may hang on a silent device until the array is closed, so Close waits for them last.
	searches sync.WaitGroup

	noted   chan struct{} // closed once the disks left out are known; nil unless mounted
	notedBy time.Time     // the mount waits no longer for that
}

// noteLeftOut finds the members that are connected although the owner did not name
// them, so that they are not taken back. It runs beside the mount, which a silent
// device must not hold up.
func (f *diskFinder) noteLeftOut() {
	const patience = 250 * time.Millisecond
	noted := make(chan struct{})
	f.noted, f.notedBy = noted, time.Now().Add(patience)
	f.searches.Go(func() {
		defer close(noted)
		f.Array.NoteLeftOut()
	})
}

// awaitLeftOut comes before the mount says anything about absent disks.
func (f *diskFinder) awaitLeftOut() {
	if f.noted == nil {
		return
	}
	select {
	case <-f.noted:
	case <-time.After(time.Until(f.notedBy)):
	}
}

// rescan takes back the lost disks that have returned to a mounted array.
func (f *diskFinder) rescan(ctx context.Context) {
	if f.noted == nil {
		return
	}
	scanned := make(chan struct{})
	// Closing the array ends a search that waits for a silent device.
	f.searches.Go(func() {
		defer close(scanned)
		<-f.noted
		f.Array.Rescan()
	})
	select {
	case <-scanned:
	case <-ctx.Done():
	}
}

// watchForReturns looks for lost disks, ever less often. The wait is not reset
// by a disk that returns only to fail again. It goes on after a stop, since
// disks that return then still serve reads.
func (f *diskFinder) watchForReturns() {
	wait, lastLost := firstRescan, time.Now()
	for f.Life.Sleep(wait) {
		lost := f.Disks().Lost().Where(func(d array.DiskStatus) bool { return !d.Leaving && !d.LeftOut })
		if len(lost) == 0 {
			if time.Since(lastLost) > stableAfter {
				wait = firstRescan
			}
			continue
		}
		f.rescan(f.Life)
		wait, lastLost = min(wait*3/2, slowestRescan), time.Now()
	}
}
