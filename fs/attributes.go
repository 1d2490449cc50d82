package fs

import (
	"syscall"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe"
)

const permissionBits = 0o7777

// Fields select what SetAttr changes.
type Fields uint16

// The fields of a Change.
const (
	SetMode Fields = 1 << iota
	SetUID
	SetGID
	SetSize
	SetAtime
	SetMtime
	SetAtimeNow
	SetMtimeNow
	DropSetID  // clear the bits that give a program its owner's or group's rights
	DropSetGID // clear the set-group-ID bit even where it grants nothing
)

// A Change holds new attributes. Only the selected fields count.
type Change struct {
	Fields         Fields
	Mode, UID, GID uint32
	Size           int64
	Atime, Mtime   metadata.Timestamp
}

// GetAttr returns a file's attributes.
func (f *FS) GetAttr(ino uint64) (n metadata.Inode, err error) {
	err = f.view(func(tx *metadata.Tx) error {
		n, err = inode(tx, ino)
		return err
	})
	return n, err
}

// SetAttr is chmod(2), chown(2), truncate(2) and utimensat(2) in one.
func (f *FS) SetAttr(ino uint64, c Change) (changed metadata.Inode, err error) {
	apply := func(tx *metadata.Tx, n metadata.Inode) error {
		changed = n
		return f.applyChange(tx, &changed, &c)
	}
	switch {
	case c.Size < 0 || max(c.Atime.Nsec, c.Mtime.Nsec) >= 1e9:
		return changed, syscall.EINVAL
	case c.Size > metadata.MaxFileSize:
		return changed, syscall.EFBIG
	case c.Fields&SetSize == 0:
		err = f.update(func(tx *metadata.Tx) error {
			tx.AllowRestart()
			n, err := inode(tx, ino)
			if err != nil {
				return err
			}
			return apply(tx, n)
		})
		return changed, err
	}
	if err = f.updateFile(ino, c.Size, apply); err != nil || !changed.Trimming {
		return changed, err
	}
	for !f.advanceOrphan(ino) {
	}
	return f.GetAttr(ino)
}

func (f *FS) applyChange(tx *metadata.Tx, n *metadata.Inode, c *Change) error {
	if c.Fields&DropSetID != 0 {
		dropSetID(n)
	}
	if c.Fields&DropSetGID != 0 {
		n.Mode &^= syscall.S_ISGID
	}
	if c.Fields&SetMode != 0 {
		if err := chmod(tx, n, c.Mode); err != nil {
			return err
		}
	}
	n.Ctime = now()
	if c.Fields&SetUID != 0 {
		n.UID = c.UID
	}
	if c.Fields&SetGID != 0 {
		n.GID = c.GID
	}
	if c.Fields&SetSize != 0 {
		shrinks := c.Size < n.Size
		n.Size, n.Mtime = c.Size, n.Ctime
		if shrinks {
			f.trimStep(tx, n)
		}
	}
	if c.Fields&SetAtimeNow != 0 {
		n.Atime = n.Ctime
	} else if c.Fields&SetAtime != 0 {
		n.Atime = c.Atime
	}
	if c.Fields&SetMtimeNow != 0 {
		n.Mtime = n.Ctime
	} else if c.Fields&SetMtime != 0 {
		n.Mtime = c.Mtime
	}
	tx.PutInode(n)
	return nil
}

// dropSetID leaves the set-group-ID bit where it grants nothing.
func dropSetID(n *metadata.Inode) {
	if n.IsDir() {
		return
	}
	n.Mode &^= syscall.S_ISUID
	if n.Mode&syscall.S_IXGRP != 0 {
		n.Mode &^= syscall.S_ISGID
	}
}

// Usage is what df(1) shows.
type Usage struct {
	stripe.Space
	Files uint64
}

// Statfs reports the space, counted in bytes of the given file's profile.
func (f *FS) Statfs(ino uint64) (u Usage, err error) {
	var profile stripe.ProfileID
	err = f.view(func(tx *metadata.Tx) error {
		// Damage to either record must not hide the state of the array.
		if n, err := tx.Inode(ino); err == nil {
			profile = stripe.ProfileID(n.Profile)
		}
		if counters, err := tx.InodeCounters(); err == nil {
			u.Files = counters.Count
		}
		return nil
	})
	u.Space = f.stripes.Space(profile)
	return u, err
}
