package fusefs

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/fs"
)

func (a *adapter) Write(_ <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	s := span{int64(in.Offset), int64(in.Offset) + int64(len(data))}
	if in.WriteFlags&fuse.WRITE_CACHE != 0 {
		return uint32(len(data)), status(a.writeBack(in.NodeId, s, data))
	}
	return uint32(len(data)), status(a.pages.write(in.NodeId, s, func() error {
		err := a.fs.Write(in.NodeId, s.start, data, fs.WriteOptions{
			DropSetID: in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0,
		})
		// The kernel follows a synchronous write with FSYNC, unless it was an
		// asynchronous direct one.
		const directSync = unix.O_DIRECT | unix.O_DSYNC
		if err == nil && in.Flags&directSync == directSync {
			err = a.fs.Sync()
		}
		return err
	}))
}

// writeBack stores pages that were changed through a mapping.
func (a *adapter) writeBack(ino uint64, s span, data []byte) error {
	refused := a.pages.refusalWithin(ino, s)
	if refused == nil {
		err := a.fs.Write(ino, s.start, data, fs.WriteOptions{})
		if err != nil {
			a.pages.refuseWriteback(ino, s)
		}
		return err
	}
	// A failed write(2) left its bytes in these pages, which are being evicted.
	// They may have covered a store, so msync(2) must fail even if the rest fits.
	for _, kept := range [...]span{{s.start, refused.start}, {refused.end, s.end}} {
		if !kept.empty() && a.fs.Write(ino, kept.start, data[kept.start-s.start:kept.end-s.start], fs.WriteOptions{}) != nil {
			a.pages.refuseWriteback(ino, kept)
		}
	}
	return refused.err
}
