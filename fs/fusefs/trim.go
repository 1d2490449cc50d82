package fusefs

import (
	"context"
	"encoding/binary"
	"os"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild"
)

const (
	// fitrim is _IOWR('X', 121, struct fstrim_range). The kernel copies the
	// structure in and out: a start, a length and a least length, of 8 bytes each.
	fitrim         = 0xc0185879
	trimRangeBytes = 24
)

// trim answers FITRIM. An array has no one space of addresses, so a range that
// starts at 0 stands for all of it, and any other holds nothing.
func trim(cancel <-chan struct{}, v *rebuild.Volume, uid uint32, asked, answer []byte) fuse.Status {
	switch {
	// The kernel leaves this check to each filesystem, and FUSE makes none.
	case uid != 0 && uid != uint32(os.Geteuid()):
		return fuse.EPERM
	case len(asked) != trimRangeBytes || len(answer) < trimRangeBytes || binary.NativeEndian.Uint64(asked[8:]) < array.BlockSize:
		return fuse.EINVAL
	case v.ReadOnly():
		return fuse.EROFS
	}
	var trimmed int64
	outcome := fuse.OK
	if binary.NativeEndian.Uint64(asked) == 0 {
		trimmed, outcome = trimUntil(cancel, v)
	}
	copy(answer, asked)
	binary.NativeEndian.PutUint64(answer[8:], uint64(trimmed))
	return outcome
}

// trimUntil heeds an interrupt, since a trim is long and may stop anywhere.
func trimUntil(cancel <-chan struct{}, v *rebuild.Volume) (trimmed int64, outcome fuse.Status) {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	go func() {
		select {
		case <-cancel:
			stop()
		case <-ctx.Done():
		}
	}()
	disks, err := rebuild.Trim(ctx, v)
	if ctx.Err() != nil {
		return 0, fuse.EINTR
	} else if err != nil {
		return 0, fuse.EIO
	}
	outcome = fuse.Status(syscall.EOPNOTSUPP)
	for _, disk := range disks {
		if disk.Error != "" {
			return 0, fuse.EIO
		}
		if disk.Skipped == "" {
			trimmed, outcome = trimmed+disk.Bytes, fuse.OK
		}
	}
	return trimmed, outcome
}
