package daemon

import (
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/fs"
)

const (
	// A disk that goes silent only as the array closes may be spinning up.
	wakingPatience = 45 * time.Second
	stallCheck     = 100 * time.Millisecond
)

var errAbandoned = errors.New("the unmount did not wait for a silent disk")

// A closer ends an array's mount. It waits for a silent disk only while files have changes to
// commit. The rest, such as access times, events and the mark of a clean stop, can be given up.
type closer struct {
	files *fs.FS
	log   *slog.Logger
}

// close commits and closes an array that gets no more requests.
func (c closer) close() error {
	return c.await(func() error {
		// Closing first waits for the jobs, which may hang on a disk that the commit can do without.
		_ = c.files.Sync() // Closing reports a failure, with its cause.
		return closeArray(c.files)
	})
}

// freeze commits an array whose requests have not ended, and which therefore cannot be closed.
func (c closer) freeze() error {
	err := c.await(c.files.Freeze)
	// The process's end would release the disks, but not while a thread hangs on one of them.
	if c.stalled() {
		c.release()
	}
	return err
}

// await runs work, and abandons it if it is held up although waiting can save no file's change.
func (c closer) await(work func() error) error {
	// A stopped array commits nothing more, and after a bug one of its locks may never come free.
	// Closing stops it too, so only a stop from before counts.
	stopped := c.files.Volume().Meta.Err()
	limit := wakingPatience
	if stopped != nil || c.stalled() {
		limit = patience
	}
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = work()
	}()
	for start := time.Now(); !within(stallCheck, done); {
		if time.Since(start) > limit && (stopped != nil || c.stalled() && c.files.Synced()) {
			c.release()
			within(briefPatience, done) // It may now get as far as closing the index.
			if stopped == nil && !c.files.Synced() {
				return errAbandoned
			}
			return stopped
		}
	}
	return err
}

// release leaves the disks as a crash would, fails the calls that wait for them, and lets go of each that is not in a call.
func (c closer) release() {
	c.log.Warn("closing without waiting any longer; the next mount recovers as after a crash")
	volume := c.files.Volume()
	volume.Meta.Stop(errAbandoned)
	_ = volume.Array.Close() // It reports no failure.
}

func (c closer) stalled() bool {
	disks := c.files.Volume().Array
	return slices.ContainsFunc(disks.Disks(), func(disk array.DiskStatus) bool { return disks.Stalled(disk.ID) })
}

func closeArray(files *fs.FS) error {
	filesErr := files.Close()
	if err := files.Volume().Close(); filesErr == nil {
		return err
	}
	return filesErr
}
