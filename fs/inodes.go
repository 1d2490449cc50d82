package fs

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/ecfs/ecfs/metadata"
)

// inode loads a file that the caller named by its number.
func inode(tx *metadata.Tx, ino uint64) (metadata.Inode, error) {
	n, err := tx.Inode(ino)
	if errors.Is(err, metadata.ErrNoRecord) {
		return n, syscall.ESTALE
	}
	return n, err
}

func regularFile(tx *metadata.Tx, ino uint64) (metadata.Inode, error) {
	n, err := inode(tx, ino)
	switch {
	case err != nil || n.IsRegular():
		return n, err
	case n.IsDir():
		return n, syscall.EISDIR
	}
	return n, syscall.EINVAL
}

// directory loads a directory that has not been removed.
func directory(tx *metadata.Tx, ino uint64) (metadata.Inode, error) {
	n, err := inode(tx, ino)
	switch {
	case err != nil:
		return n, err
	case !n.IsDir():
		return n, syscall.ENOTDIR
	case n.Links == 0:
		return n, syscall.ENOENT
	}
	return n, nil
}

// named loads the file that an entry names. Its absence is damage.
func named(tx *metadata.Tx, e metadata.Entry) (metadata.Inode, error) {
	n, err := tx.Inode(e.Ino)
	if err == nil && (n.Links == 0 || n.Type() != e.Type) {
		err = errors.New("it is deleted or of another type")
	}
	if err != nil {
		return n, fmt.Errorf("entry %q names inode %d: %w", e.Name, e.Ino, err)
	}
	return n, nil
}

// A child is an entry with the file that it names.
type child struct {
	entry metadata.Entry
	inode metadata.Inode
}

// findChild fails with ENOENT where the name is free.
func findChild(tx *metadata.Tx, dir uint64, name string) (c child, err error) {
	if err = checkName(name); err != nil {
		return c, err
	}
	if c.entry, err = tx.Entry(dir, name); errors.Is(err, metadata.ErrNoRecord) {
		return c, syscall.ENOENT
	} else if err != nil {
		return c, err
	}
	c.inode, err = named(tx, c.entry)
	return c, err
}

func checkName(name string) error {
	switch {
	case len(name) > metadata.MaxNameLength:
		return syscall.ENAMETOOLONG
	case !metadata.ValidName(name):
		return syscall.EINVAL
	}
	return nil
}

// checkFree requires that a new entry could take the name.
func checkFree(tx *metadata.Tx, dir uint64, name string) error {
	_, err := findChild(tx, dir, name)
	switch {
	case err == nil:
		return syscall.EEXIST
	case errors.Is(err, syscall.ENOENT):
		return nil
	}
	return err
}

// addEntry lists n last in dir. The caller stores dir.
func addEntry(tx *metadata.Tx, dir *metadata.Inode, name string, n *metadata.Inode) {
	tx.PutEntry(dir.Ino, metadata.Entry{Name: name, Ino: n.Ino, Type: n.Type(), Cookie: dir.NextCookie})
	dir.NextCookie++
}

// putModified stores a file whose content changed.
func putModified(tx *metadata.Tx, n *metadata.Inode, when metadata.Timestamp) {
	n.Mtime, n.Ctime = when, when
	tx.PutInode(n)
}
