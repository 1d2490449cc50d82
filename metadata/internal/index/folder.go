// Package index keeps pages in Badger, in a local folder that may be
// damaged or deleted at any time. It is a cache: it promises only to notice
// trouble before Badger does.
package index

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

var (
	// ErrDamaged means that stored pages are lost, and a new set must be made.
	ErrDamaged = errors.New("the index is damaged")
	// ErrFull means that nothing was written, for want of room.
	ErrFull = errors.New("the index's filesystem is nearly full")
)

const (
	manifestName     = "manifest"
	ballastName      = "ballast"
	generationPrefix = "pages-"
)

// A Folder is an index directory that this process has to itself.
type Folder struct {
	path           string
	lock           *os.File
	maxOpen        int // databases of one set of pages
	lastGeneration atomic.Uint32
}

// openBytes is a generous figure for the memory of a database that is open for reading.
const openBytes = 256 << 10

// Lock makes the directory if need be, and takes it. The databases that are kept
// open for reading take about so much memory.
func Lock(path string, memory int64) (*Folder, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	lock, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err = unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		err = errors.New("another process is using it")
	}
	if err == nil {
		err = lock.Chmod(0o700) // it holds every file's name
	}
	if err != nil {
		lock.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &Folder{path: path, lock: lock, maxOpen: max(4, int(memory/openBytes))}, nil
}

// Path returns the folder's absolute path.
func (f *Folder) Path() string { return f.path }

// Reset deletes what the folder holds, and returns an empty set of pages. Earlier
// sets must be closed.
func (f *Folder) Reset() (*Pages, error) {
	if err := f.clear(func(string) bool { return false }); err != nil {
		return nil, err
	}
	f.lastGeneration.Store(0)
	return f.newPages(), nil
}

// Renew returns an empty set of pages, to take over from one that is still read.
func (f *Folder) Renew() (*Pages, error) {
	if err := f.clear(func(name string) bool { return strings.HasPrefix(name, generationPrefix) }); err != nil {
		return nil, err
	}
	return f.newPages(), nil
}

// HasRoom reports whether so many bytes of pages could be added.
func (f *Folder) HasRoom(bytes int64) bool { return !errors.Is(checkRoom(f.path, bytes), ErrFull) }

// clear deletes those of the index's own files that are not to be kept.
func (f *Folder) clear(keep func(name string) bool) error {
	if err := os.MkdirAll(f.path, 0o700); err != nil {
		return err
	}
	children, err := os.ReadDir(f.path)
	if err != nil {
		return err
	}
	for _, child := range children {
		name := child.Name()
		own := strings.HasPrefix(name, manifestName) || strings.HasPrefix(name, generationPrefix) || name == ballastName
		if own && !keep(name) {
			if err := os.RemoveAll(filepath.Join(f.path, name)); err != nil {
				return err
			}
		}
	}
	return nil
}

// Unlock lets go of the folder.
func (f *Folder) Unlock() { f.lock.Close() }

// Remove deletes the folder and lets go of it.
func (f *Folder) Remove() {
	if _, err := f.Reset(); err == nil {
		os.Remove(f.path)
	}
	f.Unlock()
}

// spareBytes is what Badger may write beyond the pages it is given, with a wide
// margin for other users of the filesystem. It writes through mappings of
// sparse files, so running out is a SIGBUS and not an error.
const spareBytes = 32 << 20

func checkRoom(folder string, bytes int64) error {
	var space unix.Statfs_t
	if err := unix.Statfs(folder, &space); err != nil {
		return fmt.Errorf("%w: %s: %w", ErrDamaged, folder, err)
	}
	if free := int64(space.Bavail) * int64(space.Bsize); space.Blocks > 0 && free < bytes+spareBytes { //nolint:unconvert // Bsize is narrower on 32-bit systems
		return fmt.Errorf("%w: %s has %d MiB free", ErrFull, folder, free>>20)
	}
	if space.Files > 0 && space.Ffree < 32 {
		return fmt.Errorf("%w: %s has %d inodes free", ErrFull, folder, space.Ffree)
	}
	return nil
}

// layBallast sets aside the room that Badger needs to close, in case others
// fill the filesystem meanwhile.
func layBallast(folder string) error {
	file, err := os.OpenFile(filepath.Join(folder, ballastName), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := unix.Fallocate(int(file.Fd()), 0, 0, 2*memtableBytes); err != nil && !errors.Is(err, unix.EOPNOTSUPP) {
		return fmt.Errorf("%w: %s: %w", ErrFull, folder, err)
	}
	return nil
}
