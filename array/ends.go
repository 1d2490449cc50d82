package array

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/array/internal/label"
)

// These reach the furthest signatures that are searched for: the second header of
// LUKS2 at 4 MiB, and that of Promise RAID at 3087 sectors from the end.
const (
	searchedHead = 4<<20 + 64<<10
	searchedTail = 1<<20 + 576<<10
)

// endsInMemory is a Device whose two ends have been read already.
type endsInMemory struct {
	Device
	parts []diskPart
}

type diskPart struct {
	offset int64
	data   []byte
}

// withEndsInMemory reads each end of a hard disk in one pass, where a search for
// signatures would seek some thirty times. The result is only for that search.
func withEndsInMemory(dev Device) Device {
	info := dev.Info()
	end := label.Usable(info.Size)
	if !info.Rotational || info.Kind == Directory || end < searchedHead+searchedTail {
		return dev
	}
	read := func(off int64, n int) ([]byte, error) { return readDevice(dev, off, n) }
	if own := soleFile(dev); own != nil {
		cached, err := own.openCaching()
		if err != nil {
			return dev
		}
		defer cached.Close()
		read = func(off int64, n int) ([]byte, error) {
			data := make([]byte, n)
			_, err := cached.ReadAt(data, off)
			return data, err
		}
	}
	ends := &endsInMemory{Device: dev}
	for _, r := range []byteRange{{end - searchedTail, end}, {0, searchedHead}} {
		// After an error the search reads what it needs, and reports what it cannot.
		if data, err := read(r.from, int(r.to-r.from)); err == nil {
			ends.parts = append(ends.parts, diskPart{r.from, data})
		}
	}
	return ends
}

func (e *endsInMemory) ReadAt(bufs [][]byte, off int64) error {
	for _, part := range e.parts {
		if at := off - part.offset; at >= 0 && at+totalLength(bufs) <= int64(len(part.data)) {
			for _, b := range bufs {
				at += int64(copy(b, part.data[at:]))
			}
			return nil
		}
	}
	return e.Device.ReadAt(bufs, off)
}

// openCaching opens a file so that what is read stays in the page cache, where blkid
// and wipefs find it.
func (f *file) openCaching() (*os.File, error) {
	cached, err := f.reopenBuffered(os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	// What is cached may be older than the disk, if another host has written to it.
	// The second advice keeps the kernel from reading further than it is asked to.
	for _, advice := range []int{unix.FADV_DONTNEED, unix.FADV_RANDOM} {
		if err := unix.Fadvise(int(cached.Fd()), 0, 0, advice); err != nil {
			return nil, errors.Join(err, cached.Close())
		}
	}
	return cached, nil
}

// reopenBuffered opens the file again, through the page cache.
func (f *file) reopenBuffered(mode int) (*os.File, error) {
	if !f.enter() {
		return nil, os.ErrClosed
	}
	defer f.leave()
	// By descriptor, because the path may have come to mean another disk.
	return os.OpenFile(fmt.Sprintf("/proc/self/fd/%d", f.fd), mode, 0)
}
