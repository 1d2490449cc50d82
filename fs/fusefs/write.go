package fusefs

import (
	"cmp"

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
	// A failed write(2) may have left its bytes in these pages. They may have
	// covered a store, so msync(2) must fail even if the rest fits.
	parts, err := a.pages.storable(ino, s)
	for _, part := range parts {
		err = cmp.Or(err, a.fs.Write(ino, part.start, data[part.start-s.start:part.end-s.start], fs.WriteOptions{}))
	}
	if err != nil {
		a.pages.refuseWriteback(ino, s)
	}
	return err
}
