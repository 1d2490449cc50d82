package stores

import (
	"context"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/stripe"
)

// EachSegment visits every segment, until ctx ends.
func (st *Stores) EachSegment(ctx context.Context, visit func(stripe.Segment)) error {
	err := st.Stripes.Segments(0, func(seg stripe.Segment) bool {
		visit(seg)
		return ctx.Err() == nil
	})
	if err != nil {
		return err
	}
	return ctx.Err()
}

// Segment returns a segment as it is now, if it exists.
func (st *Stores) Segment(id stripe.SegmentID) (found stripe.Segment, ok bool) {
	_ = st.Stripes.Segments(id, func(seg stripe.Segment) bool {
		found, ok = seg, seg.ID == id
		return false
	})
	return found, ok
}

// WithSegment runs work on the segment as it is now, unless no file uses it any
// more. It locks the segment, so that no other job changes it between a decision
// and its execution. The work must not call the cleaner, which locks segments too.
func (st *Stores) WithSegment(ctx context.Context, id stripe.SegmentID, work func(stripe.Segment) error) error {
	unlock, err := st.segmentLocks.Lock(ctx, id)
	if err != nil {
		return err
	}
	defer unlock()
	if seg, ok := st.Segment(id); ok && seg.Live > 0 {
		return work(seg)
	}
	return nil
}

// ChunkBytes returns what a segment has written to each of its chunks.
func (st *Stores) ChunkBytes(seg stripe.Segment) int64 {
	return int64(seg.Stripes) * st.Profile(seg.Profile).ColumnBytes()
}

// Whole reports whether every chunk of a segment is there and current.
func (st *Stores) Whole(seg stripe.Segment) bool {
	return !slices.ContainsFunc(seg.Slots, func(s stripe.Slot) bool { return s.Missing || !st.Array.Online(s.Chunk.Disk) })
}

// TouchesFiles reports whether any file has bytes in these ranges of a segment.
func (st *Stores) TouchesFiles(id stripe.SegmentID, ranges []stripe.Range) (touches bool) {
	if len(ranges) > 0 {
		_ = st.Stripes.Owners(id, ranges, func(uint64) bool {
			touches = true
			return false
		})
	}
	return touches
}

// DisksOf returns a segment's disks, each once, by ascending ID.
func DisksOf(seg stripe.Segment) []array.DiskID {
	disks := make([]array.DiskID, len(seg.Slots))
	for i, slot := range seg.Slots {
		disks[i] = slot.Chunk.Disk
	}
	slices.Sort(disks)
	return slices.Compact(disks)
}

// SlotsOn returns the slots that lie on a disk: several for Fusion's MSR form.
func SlotsOn(seg stripe.Segment, disk array.DiskID) []int {
	var slots []int
	for i, slot := range seg.Slots {
		if slot.Chunk.Disk == disk {
			slots = append(slots, i)
		}
	}
	return slots
}
