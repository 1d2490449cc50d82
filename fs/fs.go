// Package fs gives a volume the behaviour of a POSIX filesystem.
//
// Files are named by inode number. The operations fail with a bare
// syscall.Errno and are safe for concurrent use. They check no permissions:
// under a mount the kernel does.
//
// Each operation checks first and then changes the metadata in one update, so
// that a crash shows all of it or none. Work without a bound, such as releasing
// the extents of a huge file, goes on in further updates.
package fs

import (
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
	"github.com/ecfs/ecfs/stripe"
)

// stepRecords bounds the records that one view or update works through, and so
// the time for which it keeps every other operation waiting.
const stepRecords = 512

// Options adjust a filesystem. The zero value is the default.
type Options struct {
	Atime      AtimeMode
	NoDirAtime bool // listing a directory leaves its access time alone
	Logger     *slog.Logger
}

// An FS is the tree of files on one volume.
type FS struct {
	volume  *rebuild.Volume
	meta    *metadata.Store
	stripes *stripe.Store
	log     *slog.Logger

	atime atomic.Pointer[atimePolicy]

	holds      holds
	reaper     reaper
	changes    metadata.Watermark // but for access times
	frozen     atomic.Bool
	lastLogged atomic.Int64 // the second in which a failure was last logged
}

// New opens the volume's tree and finishes the deletions and truncations that
// a crash left undone. Close it before the volume.
func New(v *rebuild.Volume, o Options) (*FS, error) {
	f := &FS{volume: v, meta: v.Meta, stripes: v.Stripes, log: o.Logger}
	if f.log == nil {
		f.log = slog.New(slog.DiscardHandler)
	}
	f.SetAtimeMode(o.Atime, o.NoDirAtime)
	if err := f.startReaper(); err != nil {
		return nil, fmt.Errorf("cannot list deleted files: %w", err)
	}
	return f, nil
}

// Close drops every hold and releases the files that only holds kept alive.
// The volume's own Close makes that durable.
func (f *FS) Close() error {
	f.stopReaper()
	return nil
}

// Volume returns the volume that the files lie on.
func (f *FS) Volume() *rebuild.Volume { return f.volume }

// Sync makes durable every operation that has returned.
func (f *FS) Sync() error {
	if f.volume.ReadOnly() {
		return nil
	}
	return f.errno(f.meta.Commit())
}

// Synced reports whether a Sync is known to have nothing to save but access times. It waits for no disk.
func (f *FS) Synced() bool { return f.changes.Durable(f.meta) }

// Freeze is a last Sync for a filesystem that is still being called: each
// change is either durable when it returns, or fails with ENOTCONN.
func (f *FS) Freeze() error {
	f.frozen.Store(true)
	return f.Sync()
}

// view may run read more than once: see metadata.Tx.AllowRestart.
func (f *FS) view(read func(*metadata.Tx) error) error {
	return f.errno(f.meta.Read(read))
}

func (f *FS) update(change func(*metadata.Tx) error) error {
	return f.errno(f.meta.Update(func(tx *metadata.Tx) error {
		f.changes.Raise(tx) // first, so that whoever froze the files sees it
		if f.frozen.Load() {
			return syscall.ENOTCONN
		}
		return change(tx)
	}))
}

// grow is update for changes that add records, which a full array refuses.
func (f *FS) grow(change func(*metadata.Tx) error) error {
	if err := f.withSpace(f.stripes.Admit); err != nil {
		return err
	}
	return f.update(change)
}

// errno turns a failure of the layers below into what a program is told. The
// cause of an EIO goes to the log, at most once a second.
func (f *FS) errno(err error) error {
	switch _, isErrno := err.(syscall.Errno); { //nolint:errorlint // A wrapped errno is a disk's, not the caller's.
	case err == nil || isErrno:
		return err
	case errors.Is(err, metadata.ErrReadOnly):
		return syscall.EROFS
	case (errors.Is(err, stripe.ErrNoSpace) || errors.Is(err, metadata.ErrIndexFull)) && f.meta.Err() == nil:
		return syscall.ENOSPC
	}
	if second := time.Now().Unix(); f.lastLogged.Swap(second) != second {
		f.log.Error("a file operation failed", "cause", err)
	}
	return syscall.EIO
}

func now() metadata.Timestamp { return metadata.TimestampOf(time.Now()) }
