package array

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	// partSize keeps each file far below ext4's limit of 16 TiB.
	partSize = 1 << 40
	// maxDirectorySize keeps the files few.
	maxDirectorySize = 1024 * partSize
)

func partName(i int) string { return fmt.Sprintf("ecfs-%03d.disk", i) }

// directoryDevice is a Device in a few sparse files. A new one makes them at
// its first write, and reads as zeros until then.
type directoryDevice struct {
	info  DeviceInfo
	dir   *file // holds the lock
	parts atomic.Pointer[[]*part]

	shapeOnce sync.Once
	shapeErr  error
	unshaped  atomic.Bool // the files do not have info.Size yet
	madeDir   bool
	extending sync.Mutex
}

type part struct {
	*file
	size  int64
	dirty atomic.Bool
}

func openDirectory(t *target, o OpenOptions) (Device, error) {
	if t.missing {
		if err := os.Mkdir(t.path, 0o700); err != nil {
			return nil, err
		}
	}
	dir, err := openFile(t.path, unix.O_RDONLY|unix.O_DIRECTORY)
	if err != nil {
		return nil, err
	}
	d := &directoryDevice{info: t.info(), dir: dir, madeDir: t.missing}
	d.parts.Store(new([]*part))
	if err := d.prepare(t, o); err != nil {
		_ = d.Close()
		return nil, err
	}
	return d, nil
}

func (d *directoryDevice) prepare(t *target, o OpenOptions) error {
	if err := o.lock(d.dir); err != nil {
		return err
	}
	if err := d.openParts(o); err != nil {
		return err
	}
	if !o.Create {
		if d.info.Size == 0 {
			return &DiskError{t.path, ErrNotFound, "is a directory that holds no ecfs disk", "check that its filesystem is mounted"}
		}
		return nil
	}
	size := o.Size
	if free, _ := hostFree(d.dir.fd); size == 0 && d.info.Size == 0 {
		// Leave the host a fifth, and share the rest with the other new disks.
		size = free / 5 * 4 / int64(t.sharers) &^ (1<<20 - 1)
	}
	if size > maxDirectorySize {
		return &DiskError{t.path, ErrInvalid, "cannot be larger than 1 PiB", "give a smaller --size"}
	}
	if size != 0 && size != d.info.Size {
		d.info.Size = size
		d.unshaped.Store(true)
	}
	if len(*d.parts.Load()) == 0 {
		d.info.Direct = takesDirectIO(t.path)
	}
	if err := unix.Faccessat(unix.AT_FDCWD, t.path, unix.W_OK, unix.AT_EACCESS); err != nil {
		return err
	}
	return d.findOtherFile()
}

func (d *directoryDevice) openParts(o OpenOptions) error {
	var parts []*part
	defer func() { d.parts.Store(&parts) }()
	for d.info.Size == int64(len(parts))*partSize {
		f, err := openFile(filepath.Join(d.info.Path, partName(len(parts))), o.accessMode())
		if errors.Is(err, unix.ENOENT) {
			return nil
		} else if err != nil {
			return err
		}
		p := &part{file: f}
		// A killed process may have left writes in a cache.
		p.dirty.Store(true)
		parts = append(parts, p)
		// Locked as well, since a part can also be named as an image.
		if err := o.lock(f); err != nil {
			return err
		}
		if p.size, err = f.size(); err != nil {
			return err
		}
		d.info.Size += min(p.size, partSize)
		d.info.Direct = f.direct
		d.info.WriteProtected = d.info.WriteProtected || fileProtected(f)
	}
	return nil
}

// takesDirectIO tries a file that never gets a name.
func takesDirectIO(dir string) bool {
	f, err := openFile(dir, unix.O_TMPFILE|unix.O_RDWR)
	if err != nil {
		return false
	}
	defer f.close()
	return f.direct
}

func (d *directoryDevice) findOtherFile() error {
	own := map[string]bool{"lost+found": true}
	for i := range *d.parts.Load() {
		own[partName(i)] = true
	}
	dir, err := os.Open(d.info.Path)
	if err != nil {
		return err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(len(own) + 1)
	for _, name := range names {
		if !own[name] {
			d.info.OtherFile = name
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// shape gives the files their sizes, once.
func (d *directoryDevice) shape() error {
	d.shapeOnce.Do(func() {
		if d.unshaped.Load() {
			d.shapeErr = d.makeParts()
			d.unshaped.Store(d.shapeErr != nil)
		}
	})
	return d.shapeErr
}

func (d *directoryDevice) makeParts() error {
	old := *d.parts.Load()
	var parts []*part
	defer func() {
		d.parts.Store(&parts)
		closeParts(old)
	}()
	for left := d.info.Size; left > 0; left -= partSize {
		var f *file
		var err error
		if len(old) > 0 {
			f, old = old[0].file, old[1:]
		} else if f, err = openFile(filepath.Join(d.info.Path, partName(len(parts))), unix.O_RDWR|unix.O_CREAT|unix.O_NOFOLLOW); err != nil {
			return err
		}
		p := &part{file: f, size: min(left, partSize)}
		parts = append(parts, p)
		if err := errors.Join(OpenOptions{}.lock(f), f.resize(p.size), f.flush()); err != nil {
			return err
		}
	}
	for i := range old {
		if err := os.Remove(filepath.Join(d.info.Path, partName(len(parts)+i))); err != nil {
			return err
		}
	}
	if d.madeDir {
		if err := syncDirectory(filepath.Dir(d.info.Path)); err != nil {
			return err
		}
	}
	return syncDirectory(d.info.Path)
}

func (d *directoryDevice) ReadAt(bufs [][]byte, off int64) error { return d.transfer(Read, bufs, off) }

func (d *directoryDevice) WriteAt(bufs [][]byte, off int64) error {
	if err := d.shape(); err != nil {
		return err
	}
	return d.transfer(Write, bufs, off)
}

func (d *directoryDevice) transfer(op Op, bufs [][]byte, off int64) error {
	unshaped := d.unshaped.Load()
	parts := *d.parts.Load()
	for len(bufs) > 0 {
		index, within := int(off/partSize), off%partSize
		var here [][]byte
		here, bufs = splitBuffers(bufs, partSize-within)
		off += partSize - within
		err := io.ErrUnexpectedEOF
		if unshaped {
			for _, b := range here {
				clear(b)
			}
		}
		if index < len(parts) {
			err = parts[index].transfer(op, here, within)
			if op != Read {
				parts[index].dirty.Store(true)
			}
		}
		if err != nil && (!unshaped || !errors.Is(err, io.ErrUnexpectedEOF)) {
			return err
		}
	}
	return nil
}

func (d *directoryDevice) Flush() error {
	for _, p := range *d.parts.Load() {
		if p.dirty.Swap(false) {
			if err := p.flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *directoryDevice) Reserve(off, length int64) error {
	if err := d.shape(); err != nil {
		return err
	}
	for i, p := range *d.parts.Load() {
		start := int64(i) * partSize
		if from, to := max(off-start, 0), min(off+length-start, partSize); from < to {
			if err := p.reserve(from, to-from); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *directoryDevice) Info() DeviceInfo { return d.info }

func (d *directoryDevice) Close() error {
	parts := *d.parts.Load()
	closeParts(parts)
	if d.madeDir && len(parts) == 0 && !d.dir.closed.Load() {
		_ = os.Remove(d.info.Path) // Fails if someone has put a file there.
	}
	d.dir.close()
	return nil
}

func closeParts(parts []*part) {
	for _, p := range parts {
		p.close()
	}
}
