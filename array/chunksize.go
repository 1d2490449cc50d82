package array

import (
	"math/bits"

	"github.com/ecfs/ecfs/placement"
)

const (
	smallestChunk = 256 << 10
	usualChunk    = 16 << 20
	chunksPerDisk = 128

	// Large hard disks get larger chunks, for fewer segments and longer runs. They keep
	// so many that the reserve, and what each mount leaves part-filled, stay near 1%.
	largestChunk       = 64 << 20
	largeChunksPerDisk = 1024
	// Offsets in a segment have 32 bits, so a chunk of every disk must fit in this.
	largestSegment = 4 << 30
)

// ChunkSizeFor returns the chunk size that suits the kind of the devices, and the
// smallest of them.
func ChunkSizeFor(devs []Device) int64 {
	usual, large, rotational := int64(usualChunk), int64(largestChunk), false
	for _, dev := range devs {
		info := dev.Info()
		usual = min(usual, max(info.Size/chunksPerDisk, smallestChunk))
		large = min(large, info.Size/largeChunksPerDisk, largestSegment/int64(len(devs)))
		rotational = rotational || info.Rotational
	}
	size := usual
	if rotational {
		size = max(usual, large)
	}
	return 1 << (bits.Len64(uint64(size)) - 1)
}

// Media describes the array to those who choose a profile for it.
func (a *Array) Media() placement.Media {
	return placement.Media{ChunkSize: a.chunkSize, Rotational: a.Rotational()}
}
