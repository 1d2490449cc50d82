package bench

import "github.com/ecfs/ecfs/array"

// A shelf lends disks to one trial after another. Closing a lent device does
// not give it up.
type shelf interface {
	setting() Setting
	devices(count int) ([]array.Device, error)
	close() error
}

func chunkFor(size int64) int64 { return min(size, chunkMax) }

// roomFor returns the disk that a trial needs to store size bytes on it. A
// converting Fusion segment has three chunks on one disk, and the metadata
// keeps a reserve.
func roomFor(size int64) int64 {
	const metadataChunks, labelBytes = 12, 2 * mebibyte
	return 3*size + metadataChunks*chunkFor(size) + labelBytes
}
