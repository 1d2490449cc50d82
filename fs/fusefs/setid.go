package fusefs

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/ecfs/ecfs/fs"
)

// setIDBitsToDrop applies Linux's rule for a SETATTR that must clear the set-ID
// bits: a set-group-ID bit that grants nothing stays only for a member of the group.
//
// The kernel sends an empty SETATTR before a write, fallocate or clone that
// must clear them, but also for chown(-1, -1), whoever calls it. So a caller who
// cannot be a writer gets what that chown gives on ext4.
func (a *adapter) setIDBitsToDrop(ino uint64, header fuse.Caller, empty bool) (fs.Fields, error) {
	n, err := a.fs.GetAttr(ino)
	if err != nil || n.IsDir() || n.Mode&(syscall.S_ISUID|syscall.S_ISGID) == 0 {
		return fs.DropSetID, err
	}
	c := callerOf(header)
	if c.mayBeRoot() {
		return fs.DropSetID, nil
	}
	drop := fs.DropSetID
	if n.Mode&syscall.S_ISGID != 0 && (n.Mode&syscall.S_IXGRP != 0 || !c.inGroup(n.GID)) {
		drop |= fs.DropSetGID
	}
	changesMode := n.Mode&syscall.S_ISUID != 0 || drop&fs.DropSetGID != 0
	if empty && changesMode && c.uid != n.UID && n.Mode&0o022 == 0 &&
		!c.hasOpenForWriting(a.device.Load(), ino) && !c.isWriting() {
		return 0, syscall.EPERM
	}
	return drop, nil
}
