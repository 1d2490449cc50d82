package bench

import (
	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/placement"
)

// A shelf lends disks of one kind to one trial after another. Closing a lent
// device does not give it up.
type shelf interface {
	plan() plan
	devices(count int) ([]array.Device, error)
	close() error
}

// A plan is how trials use a shelf's disks.
type plan struct {
	clock Clock
	media placement.Media
	size  int64 // stored on each disk
}

// newPlan makes the chunks smaller if less than one is stored.
func newPlan(clock Clock, media placement.Media, size int64) plan {
	media.ChunkSize = min(media.ChunkSize, size)
	clock.ChunkBytes = media.ChunkSize
	return plan{clock, media, size}
}

// room returns the disk that a trial needs. A converting Fusion segment has three
// chunks on one disk, and the metadata keeps a reserve.
func (p plan) room() int64 {
	const metadataChunks, labelBytes = 12, 2 * mebibyte
	return 3*p.size + metadataChunks*p.media.ChunkSize + labelBytes
}
