package fusefs

import (
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/fs"
)

// setIDBitsToDrop applies Linux's rule for a SETATTR that must clear the set-ID
// bits: a set-group-ID bit that grants nothing stays only for a member of the group.
//
// The kernel sends an empty SETATTR before a write, fallocate or clone that
// must clear them, but also for chown(-1, -1), whoever calls it. So a caller who
// cannot be a writer gets what that chown gives on ext4.
func (a *adapter) setIDBitsToDrop(ino uint64, caller fuse.Caller, empty bool) (fs.Fields, error) {
	if caller.Uid == 0 {
		return fs.DropSetID, nil
	}
	n, err := a.fs.GetAttr(ino)
	if err != nil || n.IsDir() {
		return 0, err
	}
	drop := fs.DropSetID
	if n.Mode&syscall.S_ISGID != 0 && (n.Mode&syscall.S_IXGRP != 0 || !inGroup(caller, n.GID)) {
		drop |= fs.DropSetGID
	}
	changesMode := n.Mode&syscall.S_ISUID != 0 || drop&fs.DropSetGID != 0
	if empty && changesMode && caller.Uid != n.UID && n.Mode&0o022 == 0 && !a.isOpenForWriting(caller, ino) {
		return 0, syscall.EPERM
	}
	return drop, nil
}

// isOpenForWriting finds a descriptor that the caller was handed, or opened
// before the mode changed.
func (a *adapter) isOpenForWriting(caller fuse.Caller, ino uint64) bool {
	dir := procPath(caller) + "/fd/"
	open, _ := os.ReadDir(dir)
	return slices.ContainsFunc(open, func(entry os.DirEntry) bool {
		link, err := entry.Info()
		if err != nil || link.Mode()&0o200 == 0 {
			return false
		}
		device, number := identify(dir + entry.Name())
		return device == a.device.Load() && number == ino
	})
}

// identify sends no request to the file's filesystem. It returns zeros on failure.
func identify(path string) (device, ino uint64) {
	var st unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, path, unix.AT_STATX_DONT_SYNC, unix.STATX_INO, &st) != nil {
		return 0, 0
	}
	return unix.Mkdev(st.Dev_major, st.Dev_minor), st.Ino
}

func procPath(caller fuse.Caller) string { return "/proc/" + strconv.Itoa(int(caller.Pid)) }

// inGroup asks /proc, since a request names only its caller's first group.
func inGroup(caller fuse.Caller, gid uint32) bool {
	if caller.Gid == gid {
		return true
	}
	status, _ := os.ReadFile(procPath(caller) + "/status")
	_, groups, _ := strings.Cut(string(status), "\nGroups:")
	groups, _, _ = strings.Cut(groups, "\n")
	return slices.Contains(strings.Fields(groups), strconv.FormatUint(uint64(gid), 10))
}
