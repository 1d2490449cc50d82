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
	a.pages.noteRead(in.NodeId, span{int64(in.Offset), int64(in.Offset) + int64(in.Size)})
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

func (a *adapter) Fsync(<-chan struct{}, *fuse.FsyncIn) fuse.Status { return status(a.fs.Sync()) }

func (a *adapter) Fallocate(_ <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	return a.changed(a.fs.Fallocate(in.NodeId, in.Mode, int64(in.Offset), int64(in.Length)))
}

// CopyFileRange answers EXDEV where sharing is wrong, and the kernel then copies.
func (a *adapter) CopyFileRange(_ <-chan struct{}, in *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	length := int64(min(in.Len, math.MaxUint32&^(blockSize-1)))
	copied, err := a.fs.Clone(in.NodeId, int64(in.OffIn), in.NodeIdOut, int64(in.OffOut), length)
	return uint32(copied), a.changed(err)
}
