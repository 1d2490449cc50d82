package array

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// measureWait is short, since a status must not wait for the host of an image.
const measureWait = 100 * time.Millisecond

// measurable is a Device whose size may change while it is open.
type measurable interface {
	PresentSize() (int64, error)
}

// extensible is a Device that ecfs itself can make larger.
type extensible interface {
	extend(size int64) error
}

// gauge is the size that a device was last seen to have.
type gauge struct {
	size atomic.Int64
	busy atomic.Bool // so that calls do not pile up on a host that hangs
}

// Measure looks at the sizes of the online disks, for Disks and Warnings to
// tell of. It wakes no drive.
func (a *Array) Measure() {
	var queues []*queue
	for _, d := range a.members() {
		if q := d.serving(); q != nil && q.gauge.busy.CompareAndSwap(false, true) {
			queues = append(queues, q)
		}
	}
	gather(len(queues), measureWait, func(i int) error {
		defer queues[i].gauge.busy.Store(false)
		return queues[i].measure()
	}, nil)
}

func (q *queue) measure() error {
	dev, ok := q.dev.(measurable)
	if !ok {
		return nil
	}
	size, err := dev.PresentSize()
	if err == nil && size > 0 {
		q.gauge.size.Store(size)
	}
	return err
}

// presentSize is size for a file that may be closed meanwhile.
func (f *file) presentSize() (int64, error) {
	if !f.enter() {
		return 0, os.ErrClosed
	}
	defer f.leave()
	return f.size()
}

// extend makes a file durably as large as size, and never smaller.
func (f *file) extend(size int64) error {
	if !f.enter() {
		return os.ErrClosed
	}
	defer f.leave()
	if present, err := f.size(); err != nil || present >= size {
		return err
	}
	return errors.Join(f.resize(size), f.flush())
}

func (d *fileDevice) PresentSize() (int64, error) { return d.file.presentSize() }

func (d *imageDevice) extend(size int64) error { return d.file.extend(size) }

func (d *directoryDevice) PresentSize() (total int64, err error) {
	for _, p := range *d.parts.Load() {
		size, err := p.presentSize()
		if total += min(size, partSize); err != nil || size < partSize {
			return total, err
		}
	}
	return total, nil
}

// extend fills each file before it makes the next, so that the directory is a
// whole disk at every step.
func (d *directoryDevice) extend(size int64) error {
	if size > maxDirectorySize {
		return fmt.Errorf("%w: a directory holds at most 1 PiB", ErrInvalid)
	}
	d.extending.Lock()
	defer d.extending.Unlock()
	for i := 0; int64(i)*partSize < size; i++ {
		if i == len(*d.parts.Load()) {
			if err := d.addPart(); err != nil {
				return err
			}
		}
		if err := (*d.parts.Load())[i].extend(min(size-int64(i)*partSize, partSize)); err != nil {
			return err
		}
	}
	return nil
}

func (d *directoryDevice) addPart() error {
	parts := *d.parts.Load()
	f, err := openFile(filepath.Join(d.info.Path, partName(len(parts))), unix.O_RDWR|unix.O_CREAT|unix.O_NOFOLLOW)
	if err != nil {
		return err
	}
	if err := errors.Join(OpenOptions{}.lock(f), syncDirectory(d.info.Path)); err != nil {
		f.close()
		return err
	}
	d.parts.Store(new(append(slices.Clone(parts), &part{file: f})))
	// A Close that began before the new file was listed has missed it.
	if parts[0].closed.Load() {
		f.close()
		return os.ErrClosed
	}
	return nil
}
