package fusefs

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/fs"
	"github.com/ecfs/ecfs/metadata"
)

const (
	cacheSeconds = 60 * 60
	// Programs size their buffers by st_blksize, and each write is a round trip.
	preferredIOSize = 64 << 10
	blockSize       = 4096 // the unit of statfs(2) and of holes, and the size shown for a directory
)

func fillAttr(out *fuse.Attr, n *metadata.Inode) {
	*out = fuse.Attr{
		Ino: n.Ino, Size: uint64(n.Size), Blocks: sectors(n),
		Atime: uint64(n.Atime.Sec), Atimensec: n.Atime.Nsec,
		Mtime: uint64(n.Mtime.Sec), Mtimensec: n.Mtime.Nsec,
		Ctime: uint64(n.Ctime.Sec), Ctimensec: n.Ctime.Nsec,
		Mode: n.Mode, Nlink: n.Links, Owner: fuse.Owner{Uid: n.UID, Gid: n.GID},
		Rdev: n.Rdev, Blksize: preferredIOSize,
	}
	if n.IsDir() {
		out.Size = blockSize
	}
}

func fillEntry(out *fuse.EntryOut, n *metadata.Inode) {
	out.NodeId, out.EntryValid, out.AttrValid = n.Ino, cacheSeconds, cacheSeconds
	// A number that a crash took back is given out again. The birth time tells
	// an NFS client that it now means another file.
	if n.Ino != metadata.RootIno {
		out.Generation = uint64(uint32(n.Btime.Sec*1e9) + n.Btime.Nsec)
	}
	fillAttr(&out.Attr, n)
}

func fillAttrOut(out *fuse.AttrOut, n *metadata.Inode) {
	out.AttrValid = cacheSeconds
	fillAttr(&out.Attr, n)
}

func (a *adapter) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	n, err := a.fs.GetAttr(in.NodeId)
	fillAttrOut(out, &n)
	return status(err)
}

func (a *adapter) Statx(_ <-chan struct{}, in *fuse.StatxIn, out *fuse.StatxOut) fuse.Status {
	n, err := a.fs.GetAttr(in.NodeId)
	var attr fuse.Attr
	fillAttr(&attr, &n)
	convert := func(t metadata.Timestamp) fuse.SxTime { return fuse.SxTime{Sec: uint64(t.Sec), Nsec: t.Nsec} }
	out.AttrValid = cacheSeconds
	out.Statx = fuse.Statx{
		Mask: unix.STATX_BASIC_STATS | unix.STATX_BTIME,
		Ino:  n.Ino, Mode: uint16(n.Mode), Nlink: n.Links, Uid: n.UID, Gid: n.GID,
		Size: attr.Size, Blocks: attr.Blocks, Blksize: attr.Blksize,
		Atime: convert(n.Atime), Btime: convert(n.Btime), Ctime: convert(n.Ctime), Mtime: convert(n.Mtime),
		RdevMajor: unix.Major(uint64(n.Rdev)), RdevMinor: unix.Minor(uint64(n.Rdev)),
	}
	return status(err)
}

var changeFields = [...]struct {
	valid uint32
	field fs.Fields
}{
	{fuse.FATTR_MODE, fs.SetMode}, {fuse.FATTR_UID, fs.SetUID}, {fuse.FATTR_GID, fs.SetGID},
	{fuse.FATTR_SIZE, fs.SetSize}, {fuse.FATTR_KILL_SUIDGID, fs.DropSetID},
	{fuse.FATTR_ATIME, fs.SetAtime}, {fuse.FATTR_ATIME_NOW, fs.SetAtimeNow},
	{fuse.FATTR_MTIME, fs.SetMtime}, {fuse.FATTR_MTIME_NOW, fs.SetMtimeNow},
}

func (a *adapter) SetAttr(_ <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	change := fs.Change{
		Mode: in.Mode, UID: in.Uid, GID: in.Gid, Size: int64(in.Size),
		Atime: metadata.Timestamp{Sec: int64(in.Atime), Nsec: in.Atimensec},
		Mtime: metadata.Timestamp{Sec: int64(in.Mtime), Nsec: in.Mtimensec},
	}
	for _, c := range changeFields {
		if in.Valid&c.valid != 0 {
			change.Fields |= c.field
		}
	}
	if change.Fields == 0 || change.Fields&fs.DropSetID != 0 {
		drop, err := a.setIDBitsToDrop(in.NodeId, in.Caller, change.Fields == 0)
		if err != nil {
			return status(err)
		}
		change.Fields |= drop
	}
	n, err := a.fs.SetAttr(in.NodeId, change)
	fillAttrOut(out, &n)
	return a.changed(err)
}

func (a *adapter) StatFs(_ <-chan struct{}, in *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	usage, err := a.fs.Statfs(in.NodeId)
	// There is no table of inodes; an empty file takes about this much of the array.
	const bytesPerFile = 512
	available := uint64(max(usage.Available, 0))
	*out = fuse.StatfsOut{
		Bsize: blockSize, Frsize: blockSize, NameLen: metadata.MaxNameLength,
		Blocks: uint64(usage.Total) / blockSize,
		Bfree:  max(uint64(max(usage.Total-usage.Used, 0)), available) / blockSize,
		Bavail: available / blockSize,
		Files:  usage.Files + available/bytesPerFile, Ffree: available / bytesPerFile,
	}
	return status(err)
}

func (a *adapter) GetXAttr(_ <-chan struct{}, in *fuse.InHeader, name string, dest []byte) (uint32, fuse.Status) {
	length, err := a.fs.GetXattr(in.NodeId, name, dest)
	return uint32(length), status(err)
}

func (a *adapter) ListXAttr(_ <-chan struct{}, in *fuse.InHeader, dest []byte) (uint32, fuse.Status) {
	// It is slow to find out who calls, and few files have trusted attributes.
	all, _ := a.fs.ListXattr(in.NodeId, true, nil)
	public, _ := a.fs.ListXattr(in.NodeId, false, nil)
	length, err := a.fs.ListXattr(in.NodeId, all != public && callerOf(in.Caller).seesTrustedXattrs(), dest)
	return uint32(length), status(err)
}

func (a *adapter) SetXAttr(_ <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	return a.changed(a.fs.SetXattr(in.NodeId, name, value, fs.XattrOptions{
		Flags: in.Flags, DropSetGID: in.SetXAttrFlags&fuse.SETXATTR_ACL_KILL_SGID != 0,
	}))
}

func (a *adapter) RemoveXAttr(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return a.changed(a.fs.RemoveXattr(in.NodeId, name))
}
