package fs

import (
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/filedata"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe"
)

// Fallocate is fallocate(2). Every write takes new space, so none can be set
// aside: preallocation only checks that the range would fit now, and a zeroed
// range is a hole.
func (f *FS) Fallocate(ino uint64, mode uint32, off, length int64) error {
	end, err := rangeEnd(off, length)
	if err != nil {
		return err
	}
	if length == 0 {
		return syscall.EINVAL
	}
	var size int64 // the least that the file is to have
	if mode&unix.FALLOC_FL_KEEP_SIZE == 0 {
		size = end
	}
	switch mode {
	case 0, unix.FALLOC_FL_KEEP_SIZE:
		return f.preallocate(ino, off, end, size)
	case unix.FALLOC_FL_ZERO_RANGE, unix.FALLOC_FL_ZERO_RANGE | unix.FALLOC_FL_KEEP_SIZE:
		// Zeroing preallocates too.
		if err := f.checkFits(ino, off, end); err != nil {
			return err
		}
		return f.punch(ino, off, end, size)
	case unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_KEEP_SIZE:
		return f.punch(ino, off, end, size)
	}
	return syscall.EOPNOTSUPP
}

func (f *FS) punch(ino uint64, off, end, size int64) error {
	// A hole within one extent makes two of it, and may free no space at all.
	splits := false
	err := f.view(func(tx *metadata.Tx) error {
		f.stripes.Extents(tx, ino, off, func(e stripe.Extent) bool {
			splits = e.FileOffset < off && end < e.FileOffset+e.Length
			return false
		})
		return nil
	})
	if splits {
		err = f.withSpace(f.stripes.Admit)
	}
	for off < end && err == nil {
		err = f.updateFile(ino, size, func(tx *metadata.Tx, n metadata.Inode) error {
			off = filedata.Unmap(f.stripes, tx, &n, off, end, stepRecords)
			n.Size = max(n.Size, size)
			putModified(tx, &n, now())
			return nil
		})
	}
	return err
}

// NextData is lseek(2) with SEEK_DATA, exact to the byte.
func (f *FS) NextData(ino uint64, off int64) (found int64, err error) {
	err = f.view(func(tx *metadata.Tx) error {
		n, err := regularFile(tx, ino)
		if err != nil {
			return err
		}
		found = n.Size
		if off >= 0 && off < n.Size {
			f.stripes.Extents(tx, ino, off, func(e stripe.Extent) bool {
				found = max(off, e.FileOffset)
				return false
			})
		}
		if found >= n.Size {
			return syscall.ENXIO
		}
		return nil
	})
	return found, err
}

// NextHole is lseek(2) with SEEK_HOLE, exact to the byte.
func (f *FS) NextHole(ino uint64, off int64) (found int64, err error) {
	found = off
	for more := true; more && err == nil; {
		more = false
		err = f.view(func(tx *metadata.Tx) error {
			n, err := regularFile(tx, ino)
			switch {
			case err != nil:
				return err
			case off < 0 || off >= n.Size:
				return syscall.ENXIO
			case n.Mapped == n.Size && !n.Trimming:
				found = n.Size
				return nil
			}
			seen := 0
			f.stripes.Extents(tx, ino, found, func(e stripe.Extent) bool {
				if e.FileOffset > found {
					return false
				}
				found = e.FileOffset + e.Length
				seen++
				more = seen == stepRecords && found < n.Size
				return seen < stepRecords
			})
			found = min(found, n.Size)
			return nil
		})
	}
	return found, err
}
