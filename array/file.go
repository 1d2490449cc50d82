package array

import (
	"errors"
	"io"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// iovMax is the most buffers that Linux takes in one call.
const iovMax = 1024

var errDeleted = errors.New("its file was deleted")

// file is one descriptor: a block device, an image, or a part of a directory.
type file struct {
	fd     int
	direct bool
	// users counts calls in progress, and one more until close. The last to
	// leave closes fd, so that a hung call never finds its number reused.
	users  atomic.Int64
	closed atomic.Bool
}

// openFile opens path for direct I/O, or else buffered.
func openFile(path string, flags int) (*file, error) {
	fd, err := retryInterrupted(func() (int, error) { return unix.Open(path, flags|unix.O_CLOEXEC, 0o600) })
	if err != nil {
		return nil, err
	}
	f := &file{fd: fd}
	f.users.Store(1)
	// Set after opening: a refused open would already have created the file.
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_SETFL, unix.O_DIRECT); err == nil {
		f.direct = true
		if f.needsLargerAlignment() {
			_, err = unix.FcntlInt(uintptr(fd), unix.F_SETFL, 0)
			f.direct = err != nil
		}
	}
	return f, nil
}

func (f *file) needsLargerAlignment() bool {
	var stat unix.Statx_t
	err := unix.Statx(f.fd, "", unix.AT_EMPTY_PATH, unix.STATX_DIOALIGN, &stat)
	return err == nil && stat.Mask&unix.STATX_DIOALIGN != 0 && max(stat.Dio_offset_align, stat.Dio_mem_align) > BlockSize
}

func retryInterrupted(call func() (int, error)) (int, error) {
	for {
		if n, err := call(); !errors.Is(err, unix.EINTR) {
			return n, err
		}
	}
}

func (f *file) enter() bool {
	for !f.closed.Load() {
		if n := f.users.Load(); n > 0 && f.users.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

func (f *file) leave() {
	if f.users.Add(-1) == 0 {
		_ = unix.Close(f.fd) // Durability comes from flush, never from here.
	}
}

func (f *file) close() {
	if f.closed.CompareAndSwap(false, true) {
		f.leave()
	}
}

func (f *file) size() (int64, error) { return unix.Seek(f.fd, 0, io.SeekEnd) }

// transfer reads or writes all of bufs.
func (f *file) transfer(op Op, bufs [][]byte, off int64) error {
	if !f.enter() {
		return os.ErrClosed
	}
	defer f.leave()
	if f.direct && !aligned(bufs) {
		return f.bounce(op, bufs, off)
	}
	for left := totalLength(bufs); left > 0; {
		n, err := vectorCall(op, f.fd, bufs[:min(len(bufs), iovMax)], off)
		switch {
		case errors.Is(err, unix.EINTR):
			continue
		case err != nil:
			return err
		case n == 0:
			return io.ErrUnexpectedEOF
		}
		if off, left = off+int64(n), left-int64(n); left > 0 {
			_, bufs = splitBuffers(bufs, int64(n))
		}
	}
	return nil
}

func vectorCall(op Op, fd int, bufs [][]byte, off int64) (int, error) {
	if op == Read {
		return unix.Preadv(fd, bufs, off)
	}
	return unix.Pwritev(fd, bufs, off)
}

func aligned(bufs [][]byte) bool {
	for _, b := range bufs {
		if (uintptr(unsafe.Pointer(unsafe.SliceData(b)))|uintptr(len(b)))%BlockSize != 0 {
			return false
		}
	}
	return true
}

// bounce serves memory that direct I/O would refuse.
func (f *file) bounce(op Op, bufs [][]byte, off int64) error {
	total := totalLength(bufs)
	if total%BlockSize != 0 {
		return unix.EINVAL
	}
	buffer := NewBuffer(int(total))
	defer buffer.Release()
	rest := buffer.Bytes()
	if op != Read {
		for _, b := range bufs {
			rest = rest[copy(rest, b):]
		}
	}
	if err := f.transfer(op, [][]byte{buffer.Bytes()}, off); err != nil || op != Read {
		return err
	}
	for _, b := range bufs {
		rest = rest[copy(b, rest):]
	}
	return nil
}

// splitBuffers divides bufs after n bytes, leaving bufs itself as it was.
func splitBuffers(bufs [][]byte, n int64) (before, after [][]byte) {
	for i, b := range bufs {
		if n == 0 {
			return bufs[:i], bufs[i:]
		}
		if n < int64(len(b)) {
			return append(bufs[:i:i], b[:n]), append([][]byte{b[n:]}, bufs[i+1:]...)
		}
		n -= int64(len(b))
	}
	return bufs, nil
}

func (f *file) flush() error {
	if !f.enter() {
		return os.ErrClosed
	}
	defer f.leave()
	if _, err := retryInterrupted(func() (int, error) { return 0, unix.Fdatasync(f.fd) }); err != nil {
		return err
	}
	// A deleted file takes writes happily, and forgets them at close.
	var stat unix.Stat_t
	if unix.Fstat(f.fd, &stat) == nil && stat.Mode&unix.S_IFMT == unix.S_IFREG && stat.Nlink == 0 {
		return errDeleted
	}
	return nil
}

func (f *file) reserve(off, length int64) error {
	if !f.enter() {
		return os.ErrClosed
	}
	defer f.leave()
	_, err := retryInterrupted(func() (int, error) { return 0, unix.Fallocate(f.fd, 0, off, length) })
	if errors.Is(err, unix.EOPNOTSUPP) {
		// Without fallocate, the best to be had is a look at the free space.
		if free, known := hostFree(f.fd); !known || free >= length {
			return nil
		}
		err = unix.ENOSPC
	}
	// A full filesystem may refuse even a range that it has already allocated.
	if hostFull(err) {
		if hole, err := unix.Seek(f.fd, off, unix.SEEK_HOLE); err == nil && hole >= off+length {
			return nil
		}
	}
	return err
}

// resize makes a sparse file. An empty one is first told not to copy on write,
// where its filesystem would, or reserved blocks could not be rewritten in place.
func (f *file) resize(size int64) error {
	const noCopyOnWrite = 0x00800000 // FS_NOCOW_FL
	if flags, err := unix.IoctlGetUint32(f.fd, unix.FS_IOC_GETFLAGS); err == nil {
		_ = unix.IoctlSetPointerInt(f.fd, unix.FS_IOC_SETFLAGS, int(flags|noCopyOnWrite)) // Most refuse.
	}
	return unix.Ftruncate(f.fd, size)
}

// hostFree returns the bytes available in the filesystem that holds fd.
func hostFree(fd int) (free int64, known bool) {
	var stat unix.Statfs_t
	if unix.Fstatfs(fd, &stat) != nil || stat.Blocks == 0 {
		return 0, false
	}
	return int64(stat.Bavail) * stat.Bsize, true
}

func syncDirectory(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

// fileDevice is a Device made of one file.
type fileDevice struct {
	file *file
	info DeviceInfo
}

func (d *fileDevice) ReadAt(bufs [][]byte, off int64) error { return d.file.transfer(Read, bufs, off) }
func (d *fileDevice) WriteAt(bufs [][]byte, off int64) error {
	return d.file.transfer(Write, bufs, off)
}
func (d *fileDevice) Flush() error     { return d.file.flush() }
func (d *fileDevice) Info() DeviceInfo { return d.info }

func (d *fileDevice) Close() error {
	d.file.close()
	return nil
}
