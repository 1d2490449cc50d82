package fusefs

import (
	"math"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/fs"
)

// maxReplySlices leaves room for go-fuse's two headers within IOV_MAX.
const maxReplySlices = 1024 - 2

// A readReply lends verified bytes to go-fuse until the kernel has copied them.
type readReply struct {
	content fs.Content
	pool    *sync.Pool
}

func (r *readReply) Size() int { return r.content.Length }

func (r *readReply) Slices() ([][]byte, fuse.Status) { return r.content.Slices, fuse.OK }

func (r *readReply) Bytes(buf []byte) ([]byte, fuse.Status) {
	return buf[:r.content.CopyTo(buf)], fuse.OK
}

func (r *readReply) Done() {
	r.content.Release()
	r.content = fs.Content{}
	r.pool.Put(r)
}

func (a *adapter) Read(_ <-chan struct{}, in *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	content, err := a.fs.Read(in.NodeId, int64(in.Offset), int(in.Size), fs.ReadOptions{
		Direct: in.Flags&unix.O_DIRECT != 0, KeepAtime: in.Flags&unix.O_NOATIME != 0,
	})
	if err != nil {
		return nil, status(err)
	}
	// go-fuse never calls Done on an empty reply.
	if content.Length == 0 || len(content.Slices) > maxReplySlices {
		defer content.Release()
		return fuse.ReadResultData(buf[:content.CopyTo(buf)]), fuse.OK
	}
	reply, _ := a.replies.Get().(*readReply)
	if reply == nil {
		reply = &readReply{pool: &a.replies}
	}
	reply.content = content
	return reply, fuse.OK
}

func (a *adapter) Write(_ <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	err := a.fs.Write(in.NodeId, int64(in.Offset), data, fs.WriteOptions{
		DropSetID: in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0,
	})
	// The kernel follows a synchronous write with FSYNC, unless it was an
	// asynchronous direct one.
	const directSync = unix.O_DIRECT | unix.O_DSYNC
	if err == nil && in.Flags&directSync == directSync {
		err = a.fs.Sync()
	}
	return uint32(len(data)), status(err)
}

func (a *adapter) Fsync(<-chan struct{}, *fuse.FsyncIn) fuse.Status { return status(a.fs.Sync()) }

func (a *adapter) Fallocate(_ <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	return a.changed(a.fs.Fallocate(in.NodeId, in.Mode, int64(in.Offset), int64(in.Length)))
}

func (a *adapter) Lseek(_ <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	var found int64
	var err error = unix.EINVAL
	switch in.Whence {
	case unix.SEEK_DATA:
		found, err = a.fs.NextData(in.NodeId, int64(in.Offset))
	case unix.SEEK_HOLE:
		found, err = a.fs.NextHole(in.NodeId, int64(in.Offset))
	}
	out.Offset = uint64(found)
	return status(err)
}

// CopyFileRange answers EXDEV where sharing is wrong, and the kernel then copies.
func (a *adapter) CopyFileRange(_ <-chan struct{}, in *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	length := int64(min(in.Len, math.MaxUint32&^(blockSize-1)))
	copied, err := a.fs.Clone(in.NodeId, int64(in.OffIn), in.NodeIdOut, int64(in.OffOut), length)
	return uint32(copied), a.changed(err)
}
