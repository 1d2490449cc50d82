package array

import (
	"time"

	"golang.org/x/sys/unix"
)

// lockOverlap is how long a writer keeps its exclusive lock. Readers of the
// first release look for a claim before they lock, so one that looked just
// before the writer came must still find the lock taken.
const lockOverlap = 50 * time.Millisecond

func openBlockDevice(t *target, o OpenOptions) (Device, error) {
	flags := o.accessMode()
	if !o.ReadOnly {
		flags |= unix.O_EXCL
	}
	f, err := openFile(t.path, flags)
	if err != nil {
		return nil, err
	}
	d := &fileDevice{f, t.info()}
	if err = d.describeBlockDevice(); err == nil && d.info.WriteProtected && !o.ReadOnly {
		err = unix.EROFS
	}
	if err == nil {
		err = lockBlockDevice(f, t.path, o)
	}
	if err != nil {
		f.close()
		return nil, err
	}
	return d, nil
}

func (d *fileDevice) describeBlockDevice() (err error) {
	protected, _ := unix.IoctlGetUint32(d.file.fd, unix.BLKROGET)
	// A container may have the device and no sysfs.
	logical, _ := unix.IoctlGetUint32(d.file.fd, unix.BLKSSZGET)
	physical, _ := unix.IoctlGetUint32(d.file.fd, unix.BLKPBSZGET)
	d.info.SectorSize = max(d.info.SectorSize, int64(logical), int64(physical))
	d.info.Direct, d.info.WriteProtected = d.file.direct, protected != 0
	if d.info.Size, err = d.file.size(); err == nil && d.info.Size == 0 {
		return unix.ENOMEDIUM
	}
	return err
}

// lockBlockDevice leaves readers and writers alike with a shared flock, because
// udev puts off every event of a device on which it cannot take one. What keeps
// others from a writer is its O_EXCL claim, and what keeps a writer from readers
// is that it must first get the exclusive lock.
func lockBlockDevice(f *file, path string, o OpenOptions) error {
	if err := o.lock(f); err != nil || o.peek {
		return err
	}
	if !o.ReadOnly {
		time.Sleep(lockOverlap)
		return unix.Flock(f.fd, unix.LOCK_SH|unix.LOCK_NB)
	}
	// With the lock already held, no writer can arrive after this look.
	claim, err := openFile(path, unix.O_RDONLY|unix.O_EXCL)
	if err == nil {
		claim.close()
	}
	return err
}
