package fs

import (
	"errors"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/metadata"
)

// maxXattrNames is the longest list of names that listxattr(2) can return.
const maxXattrNames = 64 << 10

// XattrOptions adjust SetXattr.
type XattrOptions struct {
	Flags      uint32 // XATTR_CREATE or XATTR_REPLACE
	DropSetGID bool   // with an access ACL: the caller is not in the file's group
}

func isACL(name string) bool { return name == accessACLName || name == defaultACLName }

func checkXattrName(name string) error {
	if name == "" || len(name) > metadata.MaxXattrNameLength {
		return syscall.ERANGE
	}
	space, rest, dotted := strings.Cut(name, ".")
	switch {
	case isACL(name):
	case !dotted || space != "user" && space != "trusted" && space != "security":
		return syscall.EOPNOTSUPP
	case rest == "" || strings.IndexByte(rest, 0) >= 0:
		return syscall.EINVAL
	}
	return nil
}

// GetXattr copies an extended attribute into dest and returns its length. If
// dest is too short, the length comes with ERANGE.
func (f *FS) GetXattr(ino uint64, name string, dest []byte) (length int, err error) {
	if err := checkXattrName(name); err != nil {
		return 0, err
	}
	err = f.view(func(tx *metadata.Tx) error {
		value, err := tx.Xattr(ino, name)
		if errors.Is(err, metadata.ErrNoRecord) {
			return syscall.ENODATA
		}
		if length = len(value); copy(dest, value) < length {
			return syscall.ERANGE
		}
		return err
	})
	return length, err
}

// ListXattr is GetXattr for the list of names, each ended by a zero byte. Only
// a privileged caller is shown the trusted ones.
func (f *FS) ListXattr(ino uint64, privileged bool, dest []byte) (length int, err error) {
	err = f.view(func(tx *metadata.Tx) (err error) {
		length = 0
		tx.Xattrs(ino, func(name string, _ []byte, invalid error) bool {
			if privileged || !strings.HasPrefix(name, "trusted.") {
				if end := length + len(name); end < len(dest) {
					copy(dest[length:], name)
					dest[end] = 0
				}
				length += len(name) + 1
			}
			err = invalid
			return err == nil
		})
		if err == nil && length > len(dest) {
			return syscall.ERANGE
		}
		return err
	})
	return length, err
}

// SetXattr sets an extended attribute, or an ACL and with it the mode.
func (f *FS) SetXattr(ino uint64, name string, value []byte, o XattrOptions) error {
	if err := checkXattrName(name); err != nil {
		return err
	}
	if len(value) > metadata.MaxXattrValueLength {
		return syscall.E2BIG
	}
	return f.grow(func(tx *metadata.Tx) error {
		tx.AllowRestart()
		n, err := inode(tx, ino)
		if err != nil {
			return err
		}
		_, err = tx.Xattr(ino, name)
		switch exists := !errors.Is(err, metadata.ErrNoRecord); {
		case !exists && int(n.XattrNames)+len(name) >= maxXattrNames:
			return syscall.ENOSPC
		case isACL(name):
			if err := setACL(tx, &n, name, value, o.DropSetGID); err != nil {
				return err
			}
		case exists && o.Flags&unix.XATTR_CREATE != 0:
			return syscall.EEXIST
		case !exists && o.Flags&unix.XATTR_REPLACE != 0:
			return syscall.ENODATA
		default:
			tx.PutXattr(&n, name, value)
		}
		n.Ctime = now()
		tx.PutInode(&n)
		return nil
	})
}

// RemoveXattr removes an extended attribute. As on ext4, removing an ACL that
// is not there succeeds.
func (f *FS) RemoveXattr(ino uint64, name string) error {
	if err := checkXattrName(name); err != nil {
		return err
	}
	return f.update(func(tx *metadata.Tx) error {
		tx.AllowRestart()
		n, err := inode(tx, ino)
		if err != nil {
			return err
		}
		if tx.DeleteXattr(&n, name) {
			n.Ctime = now()
			tx.PutInode(&n)
		} else if !isACL(name) {
			return syscall.ENODATA
		}
		return nil
	})
}
