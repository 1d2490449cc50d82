package fs

import (
	"fmt"
	"strings"
	"syscall"

	"github.com/ecfs/ecfs/metadata"
)

// A NewFile describes a file of any type that is to be created.
type NewFile struct {
	Mode     uint32 // type and permissions
	Umask    uint32 // applies unless the directory has a default ACL
	UID, GID uint32
	Rdev     uint32 // of a device
	Target   string // of a symbolic link
}

func (file *NewFile) check() error {
	switch file.Mode & syscall.S_IFMT {
	case syscall.S_IFREG, syscall.S_IFDIR, syscall.S_IFCHR, syscall.S_IFBLK, syscall.S_IFIFO, syscall.S_IFSOCK:
		return nil
	case syscall.S_IFLNK:
		switch {
		case file.Target == "":
			return syscall.ENOENT
		case len(file.Target) > metadata.MaxTargetLength:
			return syscall.ENAMETOOLONG
		case strings.IndexByte(file.Target, 0) < 0:
			return nil
		}
	}
	return syscall.EINVAL
}

// Create makes a file, directory, symbolic link or node, and takes a hold on it.
func (f *FS) Create(dir uint64, name string, file NewFile) (n metadata.Inode, err error) {
	err = f.grow(func(tx *metadata.Tx) error {
		tx.AllowRestart()
		parent, err := directory(tx, dir)
		if err != nil {
			return err
		}
		if err := checkFree(tx, dir, name); err != nil {
			return err
		}
		if file.Mode&syscall.S_IFMT == syscall.S_IFDIR && parent.Links == metadata.MaxLinks {
			return syscall.EMLINK
		}
		preloadNewEntry(tx, &parent)
		if n, err = newInode(tx, &parent, &file); err != nil {
			return err
		}
		n.Links = 1
		if n.IsDir() {
			n.Links++
			parent.Links++
		}
		tx.PutInode(&n)
		addEntry(tx, &parent, name, &n)
		putModified(tx, &parent, n.Btime)
		f.holds.take(n.Ino)
		return nil
	})
	return n, err
}

// CreateUnnamed makes a regular file as O_TMPFILE does, and takes a hold on it.
// It goes with its last hold unless Link names it first.
func (f *FS) CreateUnnamed(dir uint64, file NewFile) (n metadata.Inode, err error) {
	if file.Mode&syscall.S_IFMT != syscall.S_IFREG {
		return n, syscall.EINVAL
	}
	err = f.grow(func(tx *metadata.Tx) error {
		tx.AllowRestart()
		parent, err := directory(tx, dir)
		if err != nil {
			return err
		}
		if n, err = newInode(tx, &parent, &file); err != nil {
			return err
		}
		f.holds.take(n.Ino)
		f.abandon(tx, &n)
		return nil
	})
	return n, err
}

// newInode numbers a new file and gives it what it inherits. It changes nothing
// if it fails. The caller sets the links and stores the inode.
func newInode(tx *metadata.Tx, parent *metadata.Inode, file *NewFile) (n metadata.Inode, err error) {
	if err := file.check(); err != nil {
		return n, err
	}
	counters, err := tx.InodeCounters()
	if err != nil {
		return n, fmt.Errorf("inode counter: %w", err)
	}
	inherited, err := storedACL(tx, parent, defaultACLName)
	if err != nil {
		return n, err
	}
	born := now()
	n = metadata.Inode{
		Ino: counters.Next, Mode: file.Mode & (syscall.S_IFMT | permissionBits), UID: file.UID, GID: file.GID,
		Atime: born, Mtime: born, Ctime: born, Btime: born, Profile: parent.Profile,
	}
	if tx.Restartable() {
		_, _ = tx.Inode(n.Ino) // for the page that it will go to
	}
	tx.PutInodeCounters(metadata.InodeCounters{Next: counters.Next + 1, Count: counters.Count + 1})
	if parent.Mode&syscall.S_ISGID != 0 {
		n.GID = parent.GID
	}
	switch n.Type() {
	case syscall.S_IFLNK:
		n.Mode, n.Size = syscall.S_IFLNK|0o777, int64(len(file.Target))
		tx.PutTarget(n.Ino, file.Target)
		return n, nil
	case syscall.S_IFDIR:
		n.Parent, n.NextCookie = parent.Ino, metadata.FirstCookie
		n.Mode |= parent.Mode & syscall.S_ISGID
	case syscall.S_IFCHR, syscall.S_IFBLK:
		n.Rdev = file.Rdev
	}
	if inherited == nil {
		n.Mode &^= file.Umask & 0o777
	} else {
		inheritACL(tx, &n, inherited)
	}
	return n, nil
}

// Link gives a file another name, and takes a hold on it.
func (f *FS) Link(ino, dir uint64, name string) (n metadata.Inode, err error) {
	err = f.grow(func(tx *metadata.Tx) error {
		tx.AllowRestart()
		parent, err := directory(tx, dir)
		if err != nil {
			return err
		}
		if err := checkFree(tx, dir, name); err != nil {
			return err
		}
		preloadNewEntry(tx, &parent)
		switch n, err = inode(tx, ino); {
		case err != nil:
			return err
		case n.IsDir():
			return syscall.EPERM
		case n.Links == metadata.MaxLinks:
			return syscall.EMLINK
		case n.Links == 0 && !f.holds.doom(ino):
			return syscall.ENOENT
		case n.Links == 0 && !n.Trimming:
			tx.DeleteOrphan(ino)
		}
		n.Links++
		n.Ctime = now()
		tx.PutInode(&n)
		addEntry(tx, &parent, name, &n)
		putModified(tx, &parent, n.Ctime)
		f.holds.take(ino)
		return nil
	})
	return n, err
}
