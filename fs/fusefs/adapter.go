package fusefs

import (
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/ecfs/ecfs/fs"
)

// The adapter ignores interrupts, so a signal never leaves an operation half
// done.
type adapter struct {
	fuse.RawFileSystem
	fs      *fs.FS
	server  *fuse.Server
	pages   pageCache
	replies sync.Pool     // of *readReply
	device  atomic.Uint64 // of the mount

	// syncNames is set on a mount with sync or dirsync, which the kernel leaves to the daemon.
	syncNames bool
	skipOpens bool
}

var _ fuse.RawFileSystem = (*adapter)(nil)

func newAdapter(f *fs.FS, syncNames bool) *adapter {
	return &adapter{
		RawFileSystem: fuse.NewDefaultRawFileSystem(), fs: f,
		pages:     pageCache{patience: evictionPatience(kernelRelease())},
		syncNames: syncNames, skipOpens: canSkipOpens(kernelRelease()),
	}
}

func (*adapter) String() string { return "ecfs" }

func (a *adapter) Init(server *fuse.Server) { a.server, a.pages.kernel = server, server }

func status(err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	if errno, ok := err.(syscall.Errno); ok { //nolint:errorlint // Package fs returns it bare.
		return fuse.Status(errno)
	}
	return fuse.EIO
}

// Ioctl knows FITRIM, and answers the rest as a filesystem without them does.
func (a *adapter) Ioctl(cancel <-chan struct{}, in *fuse.IoctlIn, asked []byte, _ *fuse.IoctlOut, answer []byte) fuse.Status {
	if in.Cmd == fitrim {
		return trim(cancel, a.fs.Volume(), callerOf(in.Caller).uid, asked, answer)
	}
	return fuse.Status(syscall.ENOTTY)
}
