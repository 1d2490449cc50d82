package array

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// opDiscard, like opReserve, is the array's own: Submit refuses it.
const opDiscard = opReserve + 1

// Discard serves block devices; an image has its own.
func (d *fileDevice) Discard(off, length int64) error {
	return d.file.control(func(fd int) error {
		span := [2]uint64{uint64(off), uint64(length)}
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.BLKDISCARD, uintptr(unsafe.Pointer(&span))); errno != 0 {
			return errno
		}
		return nil
	})
}

func (d *imageDevice) Discard(off, length int64) error { return d.file.punchHole(off, length) }

func (d *directoryDevice) Discard(off, length int64) error {
	for i, p := range *d.parts.Load() {
		within := off - int64(i)*partSize
		if from, to := max(within, 0), min(within+length, partSize); from < to {
			if err := p.punchHole(from, to-from); err != nil {
				return err
			}
		}
	}
	return nil
}

func (f *file) punchHole(off, length int64) error {
	return f.control(func(fd int) error {
		return unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, off, length)
	})
}

// control makes a system call while the descriptor cannot be closed.
func (f *file) control(call func(fd int) error) error {
	if !f.enter() {
		return os.ErrClosed
	}
	defer f.leave()
	_, err := retryInterrupted(func() (int, error) { return 0, call(f.fd) })
	return err
}
