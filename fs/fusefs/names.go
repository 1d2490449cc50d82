package fusefs

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/fs"
	"github.com/ecfs/ecfs/metadata"
)

func (a *adapter) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	n, err := a.fs.Lookup(in.NodeId, name)
	switch code := status(err); code {
	case fuse.OK:
		fillEntry(out, &n)
	case fuse.ENOENT:
		out.EntryValid = cacheSeconds // Node 0 lets the kernel cache the absence.
	default:
		return code
	}
	return fuse.OK
}

func (a *adapter) Forget(ino, lookups uint64) {
	a.pages.forget(ino)
	a.fs.Forget(ino, lookups)
}

// changed ends an operation that the kernel never follows with FSYNC.
func (a *adapter) changed(err error) fuse.Status {
	if err == nil && a.syncNames {
		err = a.fs.Sync()
	}
	return status(err)
}

// replyEntry ends an operation that took a hold for the kernel.
func (a *adapter) replyEntry(out *fuse.EntryOut, n *metadata.Inode, err error) fuse.Status {
	code := a.changed(err)
	if code == fuse.OK {
		fillEntry(out, n)
	} else if err == nil {
		a.fs.Forget(n.Ino, 1)
	}
	return code
}

func (a *adapter) create(in *fuse.InHeader, name string, file fs.NewFile, out *fuse.EntryOut) fuse.Status {
	file.UID, file.GID = in.Uid, in.Gid
	n, err := a.fs.Create(in.NodeId, name, file)
	return a.replyEntry(out, &n, err)
}

func (a *adapter) Create(_ <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	out.OpenFlags = fuse.FOPEN_KEEP_CACHE
	return a.create(&in.InHeader, name, fs.NewFile{Mode: in.Mode, Umask: in.Umask}, &out.EntryOut)
}

func (a *adapter) Mknod(_ <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	return a.create(&in.InHeader, name, fs.NewFile{Mode: in.Mode, Umask: in.Umask, Rdev: in.Rdev}, out)
}

func (a *adapter) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return a.create(&in.InHeader, name, fs.NewFile{Mode: syscall.S_IFDIR | in.Mode, Umask: in.Umask}, out)
}

func (a *adapter) Symlink(_ <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return a.create(in, name, fs.NewFile{Mode: syscall.S_IFLNK, Target: target}, out)
}

func (a *adapter) Tmpfile(_ <-chan struct{}, in *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	out.OpenFlags = fuse.FOPEN_KEEP_CACHE
	n, err := a.fs.CreateUnnamed(in.NodeId, fs.NewFile{Mode: in.Mode, Umask: in.Umask, UID: in.Uid, GID: in.Gid})
	return a.replyEntry(&out.EntryOut, &n, err)
}

func (a *adapter) Link(_ <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	n, err := a.fs.Link(in.Oldnodeid, in.NodeId, name)
	return a.replyEntry(out, &n, err)
}

func (a *adapter) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return a.changed(a.fs.Unlink(in.NodeId, name))
}

func (a *adapter) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return a.changed(a.fs.Rmdir(in.NodeId, name))
}

func (a *adapter) Rename(_ <-chan struct{}, in *fuse.RenameIn, oldName, newName string) fuse.Status {
	var err error
	switch {
	case in.Flags&unix.RENAME_WHITEOUT == 0:
		err = a.fs.Rename(in.NodeId, oldName, in.Newdir, newName, in.Flags)
	case in.Uid == noID || in.Gid == noID:
		// The kernel checks that the mount maps the caller only if the new name is free.
		err = unix.EOVERFLOW
	default:
		err = a.fs.RenameWhiteout(in.NodeId, oldName, in.Newdir, newName, in.Flags, in.Uid, in.Gid)
	}
	if err == nil && in.NodeId != in.Newdir {
		a.dropListing(in.Newdir, newName)
		if in.Flags&unix.RENAME_EXCHANGE != 0 {
			a.dropListing(in.NodeId, oldName)
		}
	}
	return a.changed(err)
}

// dropListing empties the kernel's cache of a moved directory, whose ".." it
// would otherwise go on listing with the old number.
func (a *adapter) dropListing(dir uint64, name string) {
	if n, err := a.fs.Lookup(dir, name); err == nil {
		if n.IsDir() {
			a.server.InodeNotify(n.Ino, 0, 0)
		}
		a.fs.Forget(n.Ino, 1)
	}
}

func (a *adapter) Readlink(_ <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	target, err := a.fs.Readlink(in.NodeId)
	return []byte(target), status(err)
}

func dirEntry(e metadata.Entry) fuse.DirEntry {
	return fuse.DirEntry{Name: e.Name, Ino: e.Ino, Mode: e.Type, Off: e.Cookie}
}

func (a *adapter) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return status(a.fs.ReadDir(in.NodeId, in.Offset, func(e metadata.Entry) bool {
		return out.AddDirEntry(dirEntry(e))
	}))
}

func (a *adapter) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return status(a.fs.ReadDirPlus(in.NodeId, in.Offset, func(e metadata.Entry, n metadata.Inode) bool {
		entry := out.AddDirLookupEntry(dirEntry(e))
		if entry != nil && n.Ino != 0 {
			fillEntry(entry, &n)
		}
		return entry != nil
	}))
}

func (a *adapter) FsyncDir(<-chan struct{}, *fuse.FsyncIn) fuse.Status { return status(a.fs.Sync()) }
