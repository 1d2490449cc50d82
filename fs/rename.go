package fs

import (
	"errors"
	"fmt"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/metadata"
)

// A renaming holds what a rename touches. Within one directory, from and to
// are the same pointer.
type renaming struct {
	from, to       *metadata.Inode
	source, target child
	replaces       bool
	exchange       bool
	whiteout       *metadata.Inode // takes the old name, if there is one
}

// Rename is renameat2(2), with RENAME_NOREPLACE or RENAME_EXCHANGE. It needs
// room only to make a name longer, so a full array can move a file to a wastebasket.
func (f *FS) Rename(oldDir uint64, oldName string, newDir uint64, newName string, flags uint32) error {
	if flags != 0 && flags != unix.RENAME_NOREPLACE && flags != unix.RENAME_EXCHANGE {
		return syscall.EINVAL
	}
	return f.rename(oldDir, oldName, newDir, newName, flags, nil)
}

// RenameWhiteout is Rename with RENAME_WHITEOUT, which overlayfs needs. In the
// same step it leaves a whiteout under the old name: a character device 0:0 of
// the given owner. That needs room, like any new file.
func (f *FS) RenameWhiteout(oldDir uint64, oldName string, newDir uint64, newName string, flags, uid, gid uint32) error {
	if flags&^(unix.RENAME_WHITEOUT|unix.RENAME_NOREPLACE) != 0 {
		return syscall.EINVAL
	}
	whiteout := NewFile{Mode: syscall.S_IFCHR, UID: uid, GID: gid}
	return f.rename(oldDir, oldName, newDir, newName, flags&unix.RENAME_NOREPLACE, &whiteout)
}

func (f *FS) rename(oldDir uint64, oldName string, newDir uint64, newName string, flags uint32, whiteout *NewFile) error {
	var noRoom error
	if len(newName) > len(oldName) || whiteout != nil {
		noRoom = f.withSpace(f.stripes.Admit)
	}
	return f.update(func(tx *metadata.Tx) error {
		tx.AllowRestart()
		from, err := directory(tx, oldDir)
		if err != nil {
			return err
		}
		to, err := directory(tx, newDir)
		if err != nil {
			return err
		}
		r := renaming{from: &from, to: &to, exchange: flags == unix.RENAME_EXCHANGE}
		if oldDir == newDir {
			r.to = r.from
		}
		if r.source, err = findChild(tx, oldDir, oldName); err != nil {
			return err
		}
		r.target, err = findChild(tx, newDir, newName)
		switch r.replaces = err == nil; {
		case err != nil && (r.exchange || !errors.Is(err, syscall.ENOENT)):
			return err
		case r.replaces && flags == unix.RENAME_NOREPLACE:
			return syscall.EEXIST
		case r.replaces && r.source.inode.Ino == r.target.inode.Ino:
			return nil
		}
		if err := r.check(tx); err != nil {
			return err
		}
		if noRoom != nil && (!r.replaces || whiteout != nil) {
			return noRoom
		}
		f.preloadRename(tx, &r)
		if whiteout != nil {
			n, err := newInode(tx, r.from, whiteout)
			if err != nil {
				return err
			}
			n.Links, r.whiteout = 1, &n
		}
		f.applyRename(tx, &r, newName)
		return nil
	})
}

func (r *renaming) check(tx *metadata.Tx) error {
	source, target := &r.source.inode, &r.target.inode
	if r.from != r.to {
		if err := checkOutside(tx, r.to, source, syscall.EINVAL); err != nil {
			return err
		}
		refusal := syscall.ENOTEMPTY
		if r.exchange {
			refusal = syscall.EINVAL
		}
		if err := checkOutside(tx, r.from, target, refusal); err != nil {
			return err
		}
		if source.IsDir() && !target.IsDir() && r.to.Links == metadata.MaxLinks ||
			r.exchange && target.IsDir() && !source.IsDir() && r.from.Links == metadata.MaxLinks {
			return syscall.EMLINK
		}
	}
	if r.replaces && !r.exchange {
		return checkRemovable(tx, target, source.IsDir())
	}
	return nil
}

// checkOutside fails with the refusal if dir is top or lies beneath it.
func checkOutside(tx *metadata.Tx, dir, top *metadata.Inode, refusal syscall.Errno) error {
	if !top.IsDir() {
		return nil
	}
	// The mark, moved at each power of two, catches parents that form a loop.
	var mark uint64
	for at, steps := dir.Ino, 1; at != metadata.RootIno; steps++ {
		if at == top.Ino {
			return refusal
		}
		n, err := tx.Inode(at)
		if err == nil && at == mark {
			err = errors.New("it is its own ancestor")
		}
		if err != nil {
			return fmt.Errorf("directory %d: %w", at, err)
		}
		if steps&(steps-1) == 0 {
			mark = at
		}
		at = n.Parent
	}
	return nil
}

// applyRename reuses a cookie wherever it can: a listing under way then shows a
// replaced name once, and ends even if its reader renames all that it sees.
func (f *FS) applyRename(tx *metadata.Tx, r *renaming, newName string) {
	when := now()
	source, target := &r.source.inode, &r.target.inode
	switch {
	case r.exchange:
		putPointing(tx, r.from.Ino, r.source.entry, target)
		move(tx, target, r.to, r.from, when)
	case r.whiteout != nil:
		putPointing(tx, r.from.Ino, r.source.entry, r.whiteout)
		tx.PutInode(r.whiteout)
	default:
		tx.DeleteEntry(r.from.Ino, r.source.entry)
	}
	switch {
	case r.replaces:
		putPointing(tx, r.to.Ino, r.target.entry, source)
		if !r.exchange {
			f.dropLink(tx, r.to, target, when)
		}
	case r.from == r.to && r.whiteout == nil:
		putPointing(tx, r.to.Ino, metadata.Entry{Name: newName, Cookie: r.source.entry.Cookie}, source)
	default:
		addEntry(tx, r.to, newName, source)
	}
	move(tx, source, r.from, r.to, when)
	putModified(tx, r.from, when)
	if r.to != r.from {
		putModified(tx, r.to, when)
	}
}

// putPointing stores e as a name of n.
func putPointing(tx *metadata.Tx, dir uint64, e metadata.Entry, n *metadata.Inode) {
	e.Ino, e.Type = n.Ino, n.Type()
	tx.PutEntry(dir, e)
}

// move stores n as renamed. The caller stores both directories.
func move(tx *metadata.Tx, n, from, to *metadata.Inode, when metadata.Timestamp) {
	if n.IsDir() && from != to {
		n.Parent = to.Ino
		dropSubdirectory(from)
		to.Links++
	}
	n.Ctime = when
	tx.PutInode(n)
}
