package array

import (
	"cmp"
	"context"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/ecfs/ecfs/array/internal/label"
	"github.com/ecfs/ecfs/array/internal/signature"
)

// probeTimeout ends a blkid or wipefs that its caller has long given up on.
const probeTimeout = 2 * time.Minute

// leftovers are the signatures of other software on a disk that is to become a
// member. Some lie where its chunks will, so erasing the margins is not enough.
type leftovers struct {
	ranges []signature.Range

	once sync.Once
	err  error
}

// findLeftovers names and locates what Identify may have missed. head and tail
// are the ends of the disk, already read; tail runs to its very last byte.
func findLeftovers(dev Device, head, tail []byte) (what string, found *leftovers, err error) {
	size := dev.Info().Size
	blocks := make(map[int64][]byte)
	found = new(leftovers)
	what, found.ranges = signature.Search(func(off int64, n int) []byte {
		data, start := head, int64(0)
		if tailStart := size - int64(len(tail)); off >= tailStart {
			data, start = tail, tailStart
		} else if off >= int64(len(head)) {
			start = off &^ (BlockSize - 1)
			if _, tried := blocks[start]; !tried && err == nil {
				blocks[start], err = readDevice(dev, start, BlockSize)
			}
			data = blocks[start]
		}
		data = data[min(off-start, int64(len(data))):]
		return data[:min(n, len(data))]
	}, size)
	if soleFile(dev) == nil {
		return what, found, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), probeTimeout)
	defer cancel()
	known, blkidErr := signature.AskBlkid(ctx, dev.Info().Path)
	if known != "" || blkidErr != nil {
		located, wipefsErr := signature.AskWipefs(ctx, dev.Info().Path)
		found.ranges, blkidErr = append(found.ranges, located...), cmp.Or(blkidErr, wipefsErr)
	}
	return cmp.Or(what, known), found, cmp.Or(err, blkidErr)
}

// erase zeroes the leftovers, once. It runs before the disk's first write: any
// earlier, the disk could still be refused, and any later, a chunk may hold data.
// l is nil for a disk that was a member already.
func (l *leftovers) erase(dev Device) error {
	if l == nil {
		return nil
	}
	l.once.Do(func() {
		zeros := [][]byte{make([]byte, BlockSize)}
		for _, off := range l.blocks(label.Usable(dev.Info().Size)) {
			if l.err = dev.WriteAt(zeros, off); l.err != nil {
				return
			}
		}
		l.err = withRemainder(dev, os.O_WRONLY, func(f *os.File, remainder []byte, off int64) error {
			_, err := f.WriteAt(remainder, off)
			return cmp.Or(err, f.Sync())
		})
	})
	return l.err
}

// blocks returns the offsets of the whole blocks that the leftovers touch.
func (l *leftovers) blocks(usable int64) (offsets []int64) {
	for _, r := range l.ranges {
		for off := max(r.Offset, 0) &^ (BlockSize - 1); off < min(r.Offset+r.Length, usable); off += BlockSize {
			offsets = append(offsets, off)
		}
	}
	slices.Sort(offsets)
	return slices.Compact(offsets)
}

// readRemainder returns the bytes past a disk's last whole block, where firmware
// RAID and GPT may keep their signatures. They read as zeros if out of reach.
func readRemainder(dev Device) ([]byte, error) {
	data := make([]byte, dev.Info().Size%BlockSize)
	return data, withRemainder(dev, os.O_RDONLY, func(f *os.File, _ []byte, off int64) error {
		_, err := f.ReadAt(data, off)
		return err
	})
}

// withRemainder opens a disk again, through the page cache, since a Device moves
// only whole blocks. It gives use as many zeros as remain, and their offset.
func withRemainder(dev Device, mode int, use func(f *os.File, zeros []byte, off int64) error) error {
	size, own := dev.Info().Size, soleFile(dev)
	if size%BlockSize == 0 || own == nil {
		return nil
	}
	if !own.enter() {
		return os.ErrClosed
	}
	defer own.leave()
	f, err := own.reopenBuffered(mode)
	if err != nil {
		return err
	}
	defer f.Close()
	return use(f, make([]byte, size%BlockSize), label.Usable(size))
}

// soleFile returns the file of a block device or an image, and otherwise nil.
func soleFile(dev Device) *file {
	switch d := dev.(type) {
	case *fileDevice:
		return d.file
	case *imageDevice:
		return d.file
	case *endsInMemory:
		return soleFile(d.Device)
	}
	return nil
}
