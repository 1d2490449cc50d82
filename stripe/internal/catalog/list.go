package catalog

import (
	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A Slot is one of a segment's chunks.
type Slot struct {
	Chunk   array.Chunk
	Missing bool // its disk was away for some of the writes
}

// An Info describes a segment at one moment.
type Info struct {
	ID      keys.SegmentID
	Profile keys.ProfileID
	Stripes int // written so far
	Sealed  bool
	Slots   []Slot
	Live    int64 // bytes that files use, shared ones counted once
	Bytes   int64 // data that its chunks have room for

	Loaded *segment.Segment // nil unless the catalog made this Info
}

func (c *Catalog) describe(tx *metadata.Tx, seg *segment.Segment) Info {
	described := Info{
		ID: seg.ID, Profile: seg.Profile.ID, Stripes: int(seg.Stripes.Load()), Sealed: seg.Writer.Load() == nil,
		Slots: make([]Slot, len(seg.Slots)), Live: extent.UsageOf(tx, seg.ID).Live, Bytes: seg.Profile.SegmentBytes, Loaded: seg,
	}
	for i := range seg.Slots {
		described.Slots[i] = Slot{Chunk: seg.Slots[i].Chunk, Missing: seg.Stale(c.array, i)}
	}
	return described
}

// Segments lists the segments in the order of their IDs, starting at from.
// yield runs with no lock held.
func (c *Catalog) Segments(from keys.SegmentID, yield func(Info) bool) error {
	// Steps start small, so that a caller who stops early pays for little more than it took.
	const longestStep = 256
	for step, more := 1, true; more; step = min(2*step, longestStep) {
		var found []Info
		err := c.meta.Read(func(tx *metadata.Tx) error {
			found = found[:0]
			ids := c.segmentIDs(tx, from, step)
			more = len(ids) >= step
			for _, id := range ids {
				if seg := c.Peek(tx, id); seg != nil {
					found = append(found, c.describe(tx, seg))
				}
			}
			if len(ids) > 0 {
				from = ids[len(ids)-1] + 1
			}
			more = more && from != 0
			return nil
		})
		if err != nil {
			return err
		}
		for _, seg := range found {
			if !yield(seg) {
				return nil
			}
		}
	}
	return nil
}

// segmentIDs lists limit recorded IDs. If there are fewer, it adds those too
// new to have a record.
func (c *Catalog) segmentIDs(tx *metadata.Tx, from keys.SegmentID, limit int) []keys.SegmentID {
	var ids []keys.SegmentID
	var key keys.Buffer
	tx.Scan(key.Segment(metadata.TableSegments, from), keys.TablePrefix(metadata.TableSegments), func(key, _ []byte) bool {
		if id, ok := keys.SegmentOfKey(key); ok && id >= from {
			ids, from = append(ids, id), id+1
		}
		return len(ids) < limit
	})
	if len(ids) < limit {
		for _, f := range c.Writers() {
			if f.Seg.ID >= from {
				ids = append(ids, f.Seg.ID)
			}
		}
	}
	return ids
}
