package readahead

import (
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/chunkpin"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A stream of longStream bytes is more than a look at a file's header.
const longStream = 1 << 20

// An Access is one read of a file, as readahead needs to know it.
type Access struct {
	Inode  uint64
	InFile byterange.Range
	Direct bool // the file was opened with O_DIRECT

	// The first stored bytes that it covers. Segment is nil if it is all a hole.
	Segment      *segment.Segment
	Stored       byterange.Range
	StartsInHole bool
}

// Advise notes a read. It returns new batches, which the caller must give to Start
// after the transaction, while it still holds pin.
func (ra *Prefetcher) Advise(tx *metadata.Tx, pin *chunkpin.Pin, read Access) []*Batch {
	ra.clock++
	var started []*Batch
	if stream := ra.followFile(read.Inode, read.InFile, read.Direct); stream != nil {
		current := read.Segment
		if read.StartsInHole {
			current = nil
		}
		advised := stream.advised
		started = ra.aheadInFile(tx, pin, stream, read.InFile, current)
		if ra.Streaming != nil && stream.advised > advised && stream.run >= longStream {
			ra.Streaming(tx, read.Inode, byterange.Range{From: read.InFile.From, To: stream.advised})
		}
	}
	if !read.Direct && read.Segment != nil {
		return ra.aheadInSegment(tx, pin, read, started)
	}
	return started
}

// Start sends the reads of batches from Advise, and releases them.
func (ra *Prefetcher) Start(batches []*Batch, pin *chunkpin.Pin) {
	if len(batches) == 0 {
		return
	}
	if !batches[0].ordered {
		startEach(batches)
		return
	}
	// A window for hard disks grows into new memory, which is slow to touch. The reader
	// goes on meanwhile, and the buffers that it frees keep the disks at work.
	pin.Ref()
	ra.starters.Go(func() {
		defer pin.Unref()
		startEach(batches)
	})
}

func startEach(batches []*Batch) {
	for _, b := range batches {
		b.start()
		b.Release()
	}
}
