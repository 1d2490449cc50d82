package fs

import (
	"fmt"
	"syscall"
	"testing"
	"testing/synctest"

	"golang.org/x/sys/unix"
)

func TestPreallocationCountsOnlyTheDataInItsRange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := newFixtureOfSize(t, 16<<20)
		ino := x.file(root, "f")
		const size = 4 << 20
		x.fragment(ino, 2*stepRecords+1)
		for off := int64(size / 2); off < size; off += 1 << 20 {
			x.write(ino, off, randomBytes(1, 1<<20))
		}
		must(t, x.Sync())
		usage, err := x.Statfs(ino)
		must(t, err)
		for _, c := range []struct{ off, data int64 }{
			{size, 0}, {size - 100, 100}, {3, size/2 + 2*stepRecords - 1}, {0, size/2 + 2*stepRecords + 1},
		} {
			fits := usage.Available + c.data
			for _, mode := range []uint32{0, unix.FALLOC_FL_KEEP_SIZE, unix.FALLOC_FL_ZERO_RANGE} {
				wantErr(t, fmt.Sprint(c, " in mode ", mode), x.Fallocate(ino, mode, c.off, fits+1), syscall.ENOSPC)
			}
			must(t, x.Fallocate(ino, unix.FALLOC_FL_KEEP_SIZE, c.off, fits))
		}
		if n := x.attr(ino); n.Size != size || n.Mapped != size/2+2*stepRecords+1 {
			t.Errorf("the refusals left a size of %d and %d bytes of data", n.Size, n.Mapped)
		}
	})
}
