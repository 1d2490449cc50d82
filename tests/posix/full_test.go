package posix

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

// fill appends to a file until not one more byte fits.
func fill(t *testing.T, path string) {
	fd := open(t, path, unix.O_CREAT|unix.O_WRONLY|unix.O_APPEND)
	defer unix.Close(fd)
	for _, size := range []int{1 << 20, block, 64, 1} {
		var err error
		for data := randomBytes(1, size); err == nil; {
			_, err = unix.Write(fd, data)
		}
		if !errors.Is(err, unix.ENOSPC) {
			t.Fatal(err)
		}
	}
}

func TestBytesThatWereRefusedAreNeverSeen(t *testing.T) {
	testenv.NeedFUSE(t)
	a := testmount.New(t)
	a.Create(a.Directories(6), "--size", "16M")
	a.Mount(a.Disks)
	const size = 40*block + 100
	path, filler, want := filepath.Join(a.Dir, "file"), filepath.Join(a.Dir, "filler"), randomBytes(2, size)
	must(t, os.WriteFile(path, want, 0o644))
	fill(t, filler)
	fd := open(t, path, unix.O_RDWR)
	mapping := mapShared(t, fd, size)
	isRight := func() bool {
		got := make([]byte, len(want)+1)
		n, err := unix.Pread(fd, got, 0)
		return err == nil && bytes.Equal(got[:n], want) && bytes.Equal(mapping, want[:size])
	}
	// A full array finds a little more room now and then, so it may take several tries.
	untilRefused := func(off, length int, write func([]byte) (int, error)) {
		for try := range 50 {
			data := randomBytes(uint64(100+try), length)
			n, err := write(data)
			if errors.Is(err, unix.ENOSPC) {
				return
			}
			must(t, err)
			want = append(want, make([]byte, max(0, off+n-len(want)))...)
			copy(want[off:], data[:n])
			fill(t, filler)
		}
		t.Fatal("the array never stays full")
	}
	for _, cache := range []string{"warm", "cold", "dirty"} {
		for _, c := range []struct{ off, length int }{
			{0, 8 * block}, {10, 100}, {block - 1, 2}, {block, 2*block + 7}, {5, block - 5}, {size, 10}, {size - 1, 3 * block}, {44 * block, 2 * block},
		} {
			untilRefused(c.off, c.length, func(data []byte) (int, error) {
				switch cache {
				case "cold":
					must(t, errors.Join(unix.Madvise(mapping, unix.MADV_DONTNEED), unix.Fadvise(fd, 0, 0, unix.FADV_DONTNEED)))
				case "dirty":
					copy(mapping[:2*block], want)
				}
				return unix.Pwrite(fd, data, int64(c.off))
			})
			if !isRight() {
				t.Fatalf("%s %+v: the file changed", cache, c)
			}
		}
	}
	_ = unix.Fsync(fd) // It reports the pages that were dirty.

	untilRefused(block, block, func(data []byte) (int, error) {
		return copy(mapping[block:], data), unix.Msync(mapping, unix.MS_SYNC)
	})
	a.Eventually("the failed store is undone", isRight)

	// With room again, neither a longer file nor a store brings anything back.
	must(t, errors.Join(os.Remove(filler), unix.Ftruncate(fd, 50*block)))
	want = append(want, make([]byte, 50*block-len(want))...)
	a.Eventually("there is room", func() bool { return errOf(unix.Pwrite(fd, want[:block], 0)) == nil })
	copy(mapping[block-2:], want[block-2:block+2])
	must(t, errors.Join(unix.Msync(mapping, unix.MS_SYNC), unix.Munmap(mapping), unix.Close(fd)))
	cached := read(t, path)
	if a.Remount(a.Disks); !bytes.Equal(cached, want) || !bytes.Equal(read(t, path), want) {
		t.Fatal("refused bytes came back")
	}
}
