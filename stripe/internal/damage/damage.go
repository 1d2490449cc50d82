// Package damage lists the data that could not be decoded.
package damage

import (
	"log/slog"
	"maps"
	"slices"
	"sync"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// List remembers data that could not be decoded.
type List struct {
	array *array.Array
	log   *slog.Logger
	grew  func(keys.SegmentID)

	mu    sync.Mutex // guards found
	found map[keys.SegmentID]damage
}

// NewList returns an empty List, which calls grew when it gains a range.
func NewList(a *array.Array, log *slog.Logger, grew func(keys.SegmentID)) *List {
	return &List{array: a, log: log, grew: grew}
}

type damage struct {
	ranges []byterange.Range
	absent []array.DiskID // when it was found; their return may mend it
}

// mostDamage bounds the list. Past it, a scrub's report is the full account.
const mostDamage = 1 << 16

func (d *List) Forget(id keys.SegmentID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.found, id)
}

// Note adds ranges of a segment that could not be decoded.
func (d *List) Note(seg *segment.Segment, ranges []byterange.Range) {
	if len(ranges) == 0 {
		return
	}
	var absent []array.DiskID
	for i := range seg.Slots {
		if disk := seg.ChunkOf(i).Disk; !d.array.Online(disk) {
			absent = append(absent, disk)
		}
	}
	d.mu.Lock()
	if d.found == nil {
		d.found = map[keys.SegmentID]damage{}
	}
	old, known := d.found[seg.ID]
	all := byterange.Merge(slices.Concat(old.ranges, ranges))
	if known || len(d.found) < mostDamage {
		d.found[seg.ID] = damage{ranges: all, absent: absent}
	}
	d.mu.Unlock()
	if !slices.Equal(all, old.ranges) {
		d.log.Error("data cannot be decoded", "segment", seg.ID, "from", ranges[0].From, "to", ranges[len(ranges)-1].To)
		d.grew(seg.ID)
	}
}

// All lists the ranges that reads and upkeep have failed to decode since the
// store was opened.
func (d *List) All() map[keys.SegmentID][]byterange.Range {
	d.mu.Lock()
	defer d.mu.Unlock()
	maps.DeleteFunc(d.found, func(_ keys.SegmentID, found damage) bool { return slices.ContainsFunc(found.absent, d.array.Online) })
	all := make(map[keys.SegmentID][]byterange.Range, len(d.found))
	for id, found := range d.found {
		all[id] = slices.Clone(found.ranges)
	}
	return all
}
