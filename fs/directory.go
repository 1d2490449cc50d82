package fs

import (
	"fmt"
	"syscall"

	"github.com/ecfs/ecfs/metadata"
)

// Lookup finds a name in a directory and takes a hold on the file. The name "."
// finds a file of any type by its number, as NFS needs, and ".." the parent.
func (f *FS) Lookup(dir uint64, name string) (n metadata.Inode, err error) {
	err = f.view(func(tx *metadata.Tx) error {
		if n, err = lookup(tx, dir, name); err != nil {
			return err
		}
		if n.Links == 0 && !f.holds.doom(n.Ino) {
			return syscall.ESTALE
		}
		f.holds.take(n.Ino)
		return nil
	})
	return n, err
}

func lookup(tx *metadata.Tx, dir uint64, name string) (metadata.Inode, error) {
	if name == "." {
		return inode(tx, dir)
	}
	parent, err := directory(tx, dir)
	if err != nil {
		return parent, err
	}
	if name == ".." {
		return inode(tx, parent.Parent)
	}
	c, err := findChild(tx, dir, name)
	return c.inode, err
}

// ReadDir offers the entries that follow a cookie, from "." and ".." after
// cookie 0, until accept refuses one. It may stop early: the listing is over
// when a call offers nothing. Accept must not call the filesystem.
func (f *FS) ReadDir(dir, after uint64, accept func(metadata.Entry) bool) error {
	return f.list(dir, after, func(_ *metadata.Tx, e metadata.Entry) bool { return accept(e) })
}

// ReadDirPlus is ReadDir with each entry's attributes, and takes a hold on each
// file that is accepted. For ".", ".." and a damaged file it takes none, and
// the attributes are zero.
func (f *FS) ReadDirPlus(dir, after uint64, accept func(metadata.Entry, metadata.Inode) bool) error {
	return f.list(dir, after, func(tx *metadata.Tx, e metadata.Entry) bool {
		if e.Cookie >= metadata.FirstCookie {
			if n, err := named(tx, e); err == nil {
				accepted := accept(e, n)
				if accepted {
					f.holds.take(n.Ino)
				}
				return accepted
			}
		}
		return accept(e, metadata.Inode{})
	})
}

func (f *FS) list(dir, after uint64, accept func(*metadata.Tx, metadata.Entry) bool) error {
	var stale bool
	// A view that is restarted goes on after the entries that it has delivered.
	offered := 0
	offer := func(tx *metadata.Tx, e metadata.Entry) bool {
		accepted := accept(tx, e)
		after, offered = e.Cookie, offered+1
		return accepted
	}
	err := f.view(func(tx *metadata.Tx) error {
		n, err := directory(tx, dir)
		if err != nil && offered > 0 {
			return nil
		} else if err != nil {
			return err
		}
		stale = !f.atime.Load().skipDirectories && f.atimeIsDue(&n)
		for _, e := range [...]metadata.Entry{
			{Name: ".", Ino: dir, Type: syscall.S_IFDIR, Cookie: 1},
			{Name: "..", Ino: n.Parent, Type: syscall.S_IFDIR, Cookie: 2},
		} {
			if e.Cookie > after && !offer(tx, e) {
				return nil
			}
		}
		tx.Entries(dir, max(after, metadata.FirstCookie-1), func(e metadata.Entry, invalid error) bool {
			// The entries before an invalid one are delivered; the next call fails.
			if invalid != nil && offered == 0 {
				err = invalid
			}
			return invalid == nil && offer(tx, e) && offered < stepRecords
		})
		return err
	})
	if stale {
		f.touchAtime(dir)
	}
	return err
}

// Readlink returns the target of a symbolic link.
func (f *FS) Readlink(ino uint64) (target string, err error) {
	var stale bool
	err = f.view(func(tx *metadata.Tx) error {
		n, err := inode(tx, ino)
		if err != nil {
			return err
		}
		if n.Type() != syscall.S_IFLNK {
			return syscall.EINVAL
		}
		stale = f.atimeIsDue(&n)
		if target, err = tx.Target(ino); err != nil {
			return fmt.Errorf("target of link %d: %w", ino, err)
		}
		return nil
	})
	if stale {
		f.touchAtime(ino)
	}
	return target, err
}
