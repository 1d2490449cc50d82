package posix

import (
	"errors"
	"math/rand/v2"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testmount"
)

const block = 4096

func mapShared(t *testing.T, fd, size int) []byte {
	t.Helper()
	mapping, err := unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	must(t, err)
	return mapping
}

// requireSeek compares one lseek(2) with a map of the blocks that hold data.
func requireSeek(t *testing.T, fd, off, whence, size int, hasData map[int]bool) {
	t.Helper()
	want := off
	for want < size && hasData[want/block] != (whence == unix.SEEK_DATA) {
		want += block - want%block
	}
	got, err := unix.Seek(fd, int64(off), whence)
	if off >= size || want >= size && whence == unix.SEEK_DATA {
		if !errors.Is(err, unix.ENXIO) {
			t.Fatalf("seek %d from %d gave %d, %v; want ENXIO", whence, off, got, err)
		}
	} else if want = min(want, size); err != nil || got != int64(want) {
		t.Fatalf("seek %d from %d gave %d, %v; want %d", whence, off, got, err, want)
	}
}

func TestHolesAreWholeEmptyBlocks(t *testing.T) {
	a := testmount.Start(t)
	path, r := filepath.Join(a.Dir, "ragged"), rand.New(rand.NewPCG(1, 2))
	fd := open(t, path, unix.O_CREAT|unix.O_RDWR)
	defer unix.Close(fd)
	for range 20 {
		size, hasData := 1+r.IntN(12*block), map[int]bool{}
		must(t, errors.Join(unix.Ftruncate(fd, 0), unix.Ftruncate(fd, int64(size))))
		for range r.IntN(8) {
			off := r.IntN(size)
			length := 1 + r.IntN(min(size-off, 1<<r.IntN(14)))
			must(t, errOf(unix.Pwrite(fd, randomBytes(1, length), int64(off))))
			for b := off / block; b*block < off+length; b++ {
				hasData[b] = true
			}
		}
		for off := 0; off < size+block; off += block {
			for _, within := range []int{0, r.IntN(block), block - 1} {
				requireSeek(t, fd, off+within, unix.SEEK_DATA, size, hasData)
				requireSeek(t, fd, off+within, unix.SEEK_HOLE, size, hasData)
			}
		}
		if sectors := stat(t, path).Blocks; sectors == 0 || sectors%(block/512) != 0 {
			t.Fatalf("a file of %d bytes shows %d sectors", size, sectors)
		}
	}
}

func TestAStoreThroughAHeldMappingIsNoHole(t *testing.T) {
	a := testmount.Start(t)
	path, page := filepath.Join(a.Dir, "mapped"), unix.Getpagesize()
	size := 64 * page
	fd := open(t, path, unix.O_CREAT|unix.O_RDWR)
	defer unix.Close(fd)
	for whence, stores := range map[int][]int{unix.SEEK_DATA: {63, 40, 3}, unix.SEEK_HOLE: {0, 1, 2}} {
		must(t, errors.Join(unix.Ftruncate(fd, 0), unix.Ftruncate(fd, int64(size))))
		mapping, hasData := mapShared(t, fd, size), map[int]bool{}
		defer func() { must(t, unix.Munmap(mapping)) }()
		for _, at := range stores {
			mapping[at*page+9] = 1
			for b := range page / block {
				hasData[at*page/block+b] = true
			}
			if stat(t, path).Blocks == 0 {
				t.Fatal("a file with data shows no blocks")
			}
			requireSeek(t, fd, 0, whence, size, hasData)
			if mapping[at*page+9] != 1 {
				t.Fatal("seeking undid a store")
			}
		}
	}
}
