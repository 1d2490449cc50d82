package array

import (
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// imageDevice is a Device in a regular file.
type imageDevice struct {
	fileDevice
	written atomic.Bool
	// undo takes back the making of a new image that is closed unwritten, so
	// that a refused creation leaves nothing behind.
	undo    func()
	closing sync.Once
}

func openImage(t *target, o OpenOptions) (Device, error) {
	flags := o.accessMode()
	if t.missing {
		flags |= unix.O_CREAT | unix.O_EXCL
	}
	f, err := openFile(t.path, flags)
	if err != nil {
		return nil, err
	}
	d := &imageDevice{fileDevice: fileDevice{f, t.info()}}
	d.info.Direct, d.info.WriteProtected = f.direct, fileProtected(f)
	if t.missing {
		d.undo = func() { _ = os.Remove(t.path) }
	}
	if err := d.prepare(t, o); err != nil {
		_ = d.Close()
		return nil, err
	}
	return d, nil
}

func (d *imageDevice) prepare(t *target, o OpenOptions) (err error) {
	if err := o.lock(d.file); err != nil {
		return err
	}
	if loop := loopOver(t.path); loop != "" && !o.ReadOnly {
		return &DiskError{t.path, ErrBusy, "is in use as " + loop, "name that device instead, or detach it"}
	}
	if d.info.Size, err = d.file.size(); err != nil || d.info.Size > 0 {
		return err
	}
	if !o.Create || o.Size == 0 {
		return &DiskError{t.path, ErrNotFound, "is an empty file", "to make an image of it, give --size"}
	}
	if d.undo == nil {
		d.undo = func() { _ = os.Truncate(t.path, 0) }
	}
	d.info.Size = o.Size
	if err := d.file.resize(o.Size); err != nil {
		return err
	}
	return syncDirectory(filepath.Dir(t.path))
}

func (d *imageDevice) WriteAt(bufs [][]byte, off int64) error {
	d.written.Store(true)
	return d.file.transfer(Write, bufs, off)
}

func (d *imageDevice) Reserve(off, length int64) error { return d.file.reserve(off, length) }

func (d *imageDevice) Close() error {
	d.closing.Do(func() {
		if d.undo != nil && !d.written.Load() {
			d.undo()
		}
		d.file.close()
	})
	return nil
}
