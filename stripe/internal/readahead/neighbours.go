package readahead

import (
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/chunkpin"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// A neighbourStream follows small files that are read in the order of their writing,
// as by a copy of a tree. No one file is long enough for readahead, but together
// they run through a segment.
type neighbourStream struct {
	seg      keys.SegmentID
	next     int64
	ino      uint64
	files    int
	run      int64
	advised  batchIndex
	lastUsed uint64
}

type batchIndex struct {
	seg   keys.SegmentID
	index int64
}

// Files count as neighbours within this distance in a segment.
const neighbourReach = 2 << 20

// aheadInSegment reads on through a segment whose files are read one after another.
func (ra *Prefetcher) aheadInSegment(tx *metadata.Tx, pin *chunkpin.Pin, read Access, started []*Batch) []*Batch {
	n := ra.followNeighbours(read)
	if n.files < 3 {
		return started
	}
	seg := read.Segment
	window := min(n.run*4, ra.memory.AheadWindow(ra.array.Rotational())/4)
	for at, left := read.Stored.From, window; seg != nil && left >= 0; {
		size := batchBytes(seg.Profile)
		here := batchIndex{seg.ID, at / size}
		if here.seg > n.advised.seg || here.seg == n.advised.seg && here.index > n.advised.index {
			var fits bool
			if started, fits = ra.add(started, batchKey{seg, here.index}, submitOrder{pin: pin}); !fits {
				break
			}
			n.advised = here
		}
		left -= size - at%size
		if at = (here.index + 1) * size; at >= seg.Written() && left >= 0 {
			seg, at = ra.catalog.Lookup(tx, seg.ID+1), 0
		}
	}
	return started
}

// followNeighbours adds a read to the stream that it continues, or starts one.
func (ra *Prefetcher) followNeighbours(read Access) *neighbourStream {
	ino, id, stored := read.Inode, read.Segment.ID, read.Stored
	oldest := &ra.neighbours[0]
	for i := range ra.neighbours {
		n := &ra.neighbours[i]
		reach := int64(neighbourReach)
		if n.ino == ino {
			reach = reorderReach
		}
		nearby := n.seg == id && max(stored.From-n.next, n.next-stored.From) <= reach
		startsNextSegment := n.files > 0 && n.seg+1 == id && stored.From <= reach
		if nearby || startsNextSegment {
			if n.ino != ino {
				n.files++
			}
			n.seg, n.next, n.ino, n.run, n.lastUsed = id, stored.To, ino, n.run+stored.To-stored.From, ra.clock
			return n
		}
		if n.lastUsed < oldest.lastUsed {
			oldest = n
		}
	}
	*oldest = neighbourStream{seg: id, next: stored.To, ino: ino, files: 1, run: stored.To - stored.From, lastUsed: ra.clock}
	return oldest
}
