package fusefs

import (
	"fmt"
	"slices"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// Open has nothing to do. After ENOSYS the kernel sends neither OPEN nor
// RELEASE again, and keeps its pages across opens.
func (a *adapter) Open(_ <-chan struct{}, _ *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	if a.skipOpens {
		return fuse.ENOSYS
	}
	out.OpenFlags = fuse.FOPEN_KEEP_CACHE
	return fuse.OK
}

// OpenDir is refused likewise, and the kernel then caches listings.
func (*adapter) OpenDir(<-chan struct{}, *fuse.OpenIn, *fuse.OpenOut) fuse.Status { return fuse.ENOSYS }

// Flush is refused too. Unlike FOPEN_NOFLUSH, that leaves close(2) writing
// mapped pages back and reporting their errors.
func (*adapter) Flush(<-chan struct{}, *fuse.FlushIn) fuse.Status { return fuse.ENOSYS }

func kernelRelease() string {
	var name unix.Utsname
	_ = unix.Uname(&name)
	return unix.ByteSliceToString(name.Release[:])
}

// canSkipOpens reports whether the kernel surely has "fuse: fix readahead
// reclaim deadlock". Without it, nothing pins a file that was never opened
// during its readahead, and a daemon short of memory may wait for itself.
func canSkipOpens(release string) bool { return releaseAtLeast(release, 6, 18, 3) }

func releaseAtLeast(release string, least ...int) bool {
	var major, minor, patch int
	_, _ = fmt.Sscanf(release, "%d.%d.%d", &major, &minor, &patch)
	return slices.Compare([]int{major, minor, patch}, least) >= 0
}
