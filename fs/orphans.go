package fs

import (
	"errors"
	"syscall"

	"github.com/ecfs/ecfs/internal/filedata"
	"github.com/ecfs/ecfs/metadata"
)

// abandon takes care of a file that has just lost its last name.
func (f *FS) abandon(tx *metadata.Tx, n *metadata.Inode) {
	if f.holds.doom(n.Ino) {
		tx.PutOrphan(n.Ino)
		tx.PutInode(n)
	} else if !f.releaseStep(tx, n, n.Trimming) {
		tx.PutOrphan(n.Ino)
		f.reaper.enqueue(n.Ino)
	}
}

// releaseStep removes a bounded number of a dead file's records, its inode
// last, and reports whether it is gone.
func (f *FS) releaseStep(tx *metadata.Tx, n *metadata.Inode, listed bool) (done bool) {
	if n.IsRegular() && !f.unmapStep(tx, n, 0) || n.XattrNames != 0 && !deleteXattrsStep(tx, n) {
		tx.PutInode(n)
		return false
	}
	if n.Size != 0 && !n.IsRegular() {
		tx.DeleteTarget(n.Ino)
	}
	tx.DeleteInode(n.Ino)
	if listed {
		tx.DeleteOrphan(n.Ino)
	}
	// An invalid counter is left for fsck; it must not keep space from being freed.
	if counters, err := tx.InodeCounters(); err == nil {
		counters.Count -= min(counters.Count, 1)
		tx.PutInodeCounters(counters)
	}
	return true
}

// unmapStep releases a bounded number of the extents from an offset on.
func (f *FS) unmapStep(tx *metadata.Tx, n *metadata.Inode, from int64) (done bool) {
	next := filedata.Unmap(f.stripes, tx, n, from, metadata.MaxFileSize, stepRecords)
	return next == metadata.MaxFileSize
}

func deleteXattrsStep(tx *metadata.Tx, n *metadata.Inode) (done bool) {
	var names []string
	tx.Xattrs(n.Ino, func(name string, _ []byte, _ error) bool {
		names = append(names, name)
		return len(names) < stepRecords
	})
	for _, name := range names {
		tx.DeleteXattr(n, name)
	}
	return len(names) < stepRecords
}

// trimStep releases a bounded number of the extents past the file's size, and
// keeps the file in the orphan table while more remain. The caller stores n.
func (f *FS) trimStep(tx *metadata.Tx, n *metadata.Inode) {
	more := !f.unmapStep(tx, n, n.Size)
	switch {
	case more == n.Trimming || n.Links == 0:
	case more:
		tx.PutOrphan(n.Ino)
	default:
		tx.DeleteOrphan(n.Ino)
	}
	n.Trimming = more
}

// advanceOrphan takes one step with a listed file, and reports whether nothing
// more can be done for it now.
func (f *FS) advanceOrphan(ino uint64) (done bool) {
	err := f.update(func(tx *metadata.Tx) error {
		tx.AllowRestart()
		n, err := tx.Inode(ino)
		switch {
		case errors.Is(err, metadata.ErrNoRecord):
			done = true
		case err != nil:
			return err
		case n.Links == 0 && !f.holds.doom(ino):
			f.preloadDropLink(tx, &n)
			done = f.releaseStep(tx, &n, true)
		case n.Trimming:
			f.trimStep(tx, &n)
			tx.PutInode(&n)
			done = !n.Trimming
		default:
			done = true
		}
		return nil
	})
	if errors.Is(err, syscall.ENOSPC) {
		f.reaper.postpone(ino)
	}
	f.reaper.steps.Add(1)
	return done || err != nil
}

// updateFile runs change on a regular file. If the change reaches past the
// file's size, up to end, it first finishes any trimming, whose leftovers would
// otherwise come back into view.
func (f *FS) updateFile(ino uint64, end int64, change func(*metadata.Tx, metadata.Inode) error) error {
	for {
		ready := true
		err := f.update(func(tx *metadata.Tx) error {
			tx.AllowRestart()
			n, err := regularFile(tx, ino)
			if err != nil {
				return err
			}
			if ready = !n.Trimming || end <= n.Size; ready {
				return change(tx, n)
			}
			f.trimStep(tx, &n)
			tx.PutInode(&n)
			return nil
		})
		if ready || err != nil {
			return err
		}
	}
}
