package readahead

import (
	"math"
	"sync"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/gather"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A tableTiming says when a segment's checksums are asked for. No data can be served
// without them, and they lie past it, at the ends of the chunks.
type tableTiming int

const (
	withData   tableTiming = iota // right after the first batch
	beforeData                    // at the cost of a seek, so that the reader need not wait
	// inPassing is after the last batch. Any sooner, and a disk that ran out of work for
	// a moment would go on to the checksums, and have to seek back.
	inPassing
)

// timeTables chooses for hard disks, as a stream enters a segment at offset in its file.
// Checksums that are read in passing cost no seek, but hold the reader up for the whole
// segment. So both the window and the file must go on past it, to keep the disks busy
// while the reader catches up.
func (f *fileStream) timeTables(tx *metadata.Tx, p *segment.Profile, offset, window int64) tableTiming {
	timing := beforeData
	if f.last != nil && window >= p.SegmentBytes+int64(p.Columns)*startDepth {
		extent.List(tx, f.ino, offset+2*p.SegmentBytes, func(extent.Extent) bool {
			timing = inPassing
			return false
		})
	}
	return timing
}

// fetchTables has a segment's checksums ready by the time its data is. If they
// are to come first, their reads have been sent when it returns.
func (ra *Prefetcher) fetchTables(seg *segment.Segment, t submitOrder) {
	if seg.Writer.Load() != nil || !seg.TablesAsked.CompareAndSwap(false, true) {
		return
	}
	opts := gather.Options{Class: array.Ahead, Pin: t.pin, Cost: ra.backlogCosts(seg), Heal: true}
	sent := make(chan struct{})
	noteSent := sync.OnceFunc(func() { close(sent) })
	if t.tables == beforeData {
		opts.TablesSent = noteSent
	}
	ra.engine.LoadTablesLater(seg, opts, noteSent)
	if t.tables == beforeData {
		<-sent
	}
}

// backlogStep is the backlog that raises a disk's cost by one.
const backlogStep = 256 << 10

// backlogCosts prices each slot by how much more its disk has queued than the idlest.
// A stream goes as fast as the disk that lags most, so that disk is spared the seek
// for checksums, whatever made it lag.
func (ra *Prefetcher) backlogCosts(seg *segment.Segment) []uint8 {
	a := ra.array
	backlogs, least := make([]int64, len(seg.Slots)), int64(math.MaxInt64)
	for slot := range backlogs {
		if backlogs[slot] = a.Unfinished(seg.ChunkOf(slot).Disk); seg.Usable(a, slot) {
			least = min(least, backlogs[slot])
		}
	}
	costs := make([]uint8, len(backlogs))
	for slot, backlog := range backlogs {
		costs[slot] = uint8(min(max(backlog-least, 0)/backlogStep, math.MaxUint8))
	}
	return costs
}
