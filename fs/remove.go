package fs

import (
	"syscall"

	"github.com/ecfs/ecfs/metadata"
)

// Unlink removes a name of anything but a directory.
func (f *FS) Unlink(dir uint64, name string) error { return f.remove(dir, name, false) }

// Rmdir removes an empty directory.
func (f *FS) Rmdir(dir uint64, name string) error { return f.remove(dir, name, true) }

func (f *FS) remove(dir uint64, name string, wantDir bool) error {
	return f.update(func(tx *metadata.Tx) error {
		tx.AllowRestart()
		parent, err := directory(tx, dir)
		if err != nil {
			return err
		}
		victim, err := findChild(tx, dir, name)
		if err != nil {
			return err
		}
		if err := checkRemovable(tx, &victim.inode, wantDir); err != nil {
			return err
		}
		tx.PreloadListing(dir, victim.entry.Cookie)
		f.preloadDropLink(tx, &victim.inode)
		when := now()
		tx.DeleteEntry(dir, victim.entry)
		f.dropLink(tx, &parent, &victim.inode, when)
		putModified(tx, &parent, when)
		return nil
	})
}

func checkRemovable(tx *metadata.Tx, n *metadata.Inode, wantDir bool) error {
	switch {
	case wantDir && !n.IsDir():
		return syscall.ENOTDIR
	case !wantDir && n.IsDir():
		return syscall.EISDIR
	case wantDir && tx.HasEntries(n.Ino):
		return syscall.ENOTEMPTY
	}
	return nil
}

// dropLink accounts for a name that n lost in parent. The caller stores parent.
func (f *FS) dropLink(tx *metadata.Tx, parent, n *metadata.Inode, when metadata.Timestamp) {
	n.Links--
	n.Ctime = when
	if n.IsDir() {
		n.Links = 0
		dropSubdirectory(parent)
	}
	if n.Links == 0 {
		f.abandon(tx, n)
	} else {
		tx.PutInode(n)
	}
}

// dropSubdirectory never lets a wrong count make a directory look removed.
func dropSubdirectory(parent *metadata.Inode) { parent.Links = max(parent.Links-1, 2) }
