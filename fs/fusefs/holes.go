package fusefs

import (
	"errors"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/fs"
	"github.com/ecfs/ecfs/metadata"
)

// Lseek shows only whole, empty blocks as holes. Package fs knows them to the
// byte, but tar and QEMU take alignment for granted and would copy wrongly.
func (a *adapter) Lseek(_ <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	n, err := a.fs.GetAttr(in.NodeId)
	if err != nil {
		return status(err)
	}
	finder := holeFinder{fs: a.fs, pages: &a.pages, ino: n.Ino, size: n.Size}
	var found int64
	switch off := int64(in.Offset); {
	case off < 0 || off >= n.Size:
		err = unix.ENXIO
	case in.Whence == unix.SEEK_DATA:
		found, err = finder.nextData(off)
	case in.Whence == unix.SEEK_HOLE:
		found, err = finder.nextHole(off)
	default:
		err = unix.EINVAL
	}
	out.Offset = uint64(found)
	return status(err)
}

// A holeFinder serves one LSEEK. The kernel holds the inode's lock meanwhile,
// so the size stays put and only mapped pages can bring new data.
type holeFinder struct {
	fs    *fs.FS
	pages *pageCache
	ino   uint64
	size  int64
}

func (h holeFinder) nextData(off int64) (int64, error) {
	found, err := h.endOfHole(roundDown(off, blockSize))
	if err == nil && found == h.size {
		err = unix.ENXIO
	}
	return max(off, found), err
}

func (h holeFinder) nextHole(off int64) (int64, error) {
	for block := roundDown(off, blockSize); ; {
		gap, err := h.fs.NextHole(h.ino, block)
		if block = roundUp(gap, blockSize); err != nil || block >= h.size {
			return h.size, err
		}
		if end, err := h.endOfHole(block); err != nil || end > block {
			return max(off, block), err
		}
		// The block has data, though perhaps not in its first byte.
		if block += blockSize; block >= h.size {
			return h.size, nil
		}
	}
}

// endOfHole returns the first block with data from the given one on, or the size.
// The kernel writes no mapped page back before it asks, so it is made to.
func (h holeFinder) endOfHole(block int64) (int64, error) {
	end, err := h.nextStoredBlock(block)
	if err != nil || end == block {
		return end, err
	}
	if !h.pages.evict(h.ino, span{block, end}) {
		return block, nil // To call a hole data does no harm.
	}
	return h.nextStoredBlock(block)
}

func (h holeFinder) nextStoredBlock(block int64) (int64, error) {
	found, err := h.fs.NextData(h.ino, block)
	if errors.Is(err, unix.ENXIO) {
		return h.size, nil
	}
	return roundDown(found, blockSize), err
}

// sectors is st_blocks. A file of any length gets at least one block: mapped
// pages may hold data, and tar does not look into a file that has no blocks.
func sectors(n *metadata.Inode) uint64 {
	if !n.IsRegular() || n.Size == 0 {
		return 0
	}
	return uint64(roundUp(max(n.Mapped, 1), blockSize)) / 512
}
