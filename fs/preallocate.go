package fs

import (
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe"
)

// preallocate makes the file at least size bytes long, if the range would fit.
func (f *FS) preallocate(ino uint64, off, end, size int64) error {
	if err := f.checkFits(ino, off, end); err != nil {
		return err
	}
	return f.updateFile(ino, size, func(tx *metadata.Tx, n metadata.Inode) error {
		n.Size = max(n.Size, size)
		putModified(tx, &n, now())
		return nil
	})
}

// checkFits fails with ENOSPC unless the holes of a range could be filled now.
func (f *FS) checkFits(ino uint64, off, end int64) error {
	n, err := f.GetAttr(ino)
	if err != nil {
		return err
	}
	// Extents past the size are left from a truncation, and hold nothing of the file.
	mapped, err := f.mappedWithin(ino, off, min(end, n.Size))
	if err != nil || mapped == end-off {
		return err
	}
	return f.withSpace(func() error {
		if end-off-mapped > f.stripes.Space(stripe.ProfileID(n.Profile)).Available {
			return stripe.ErrNoSpace
		}
		return nil
	})
}

// mappedWithin counts the bytes of a range that extents hold.
func (f *FS) mappedWithin(ino uint64, off, end int64) (mapped int64, err error) {
	for seen := stepRecords; seen == stepRecords && off < end && err == nil; {
		seen = 0
		err = f.view(func(tx *metadata.Tx) error {
			f.stripes.Extents(tx, ino, off, func(e stripe.Extent) bool {
				from := max(off, e.FileOffset)
				off = min(end, e.FileOffset+e.Length)
				mapped += max(0, off-from)
				seen++
				return seen < stepRecords && off < end
			})
			return nil
		})
	}
	return mapped, err
}
