// Package damage knows which bytes cannot be decoded, and which files they belong to.
package damage

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/rebuild/internal/records"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/stripe"
)

// Ranges past this many in one segment are recorded as one.
const mostRangesKept = 1024

// A Registry keeps known damage across mounts, so that the status stays true.
type Registry struct {
	*stores.Stores
	announce func(segments int)
	version  atomic.Uint64

	mu      sync.Mutex
	saved   map[stripe.SegmentID][]stripe.Range // as in the upkeep records
	savedAt uint64                              // the version that Save last saw
}

// NewRegistry returns a Registry that tells announce in how many segments it has found new damage.
func NewRegistry(st *stores.Stores, announce func(segments int)) *Registry {
	return &Registry{Stores: st, announce: announce}
}

// Load takes over the damage that earlier mounts recorded.
func (d *Registry) Load(saved map[stripe.SegmentID][]stripe.Range) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.saved = saved
}

// Version changes whenever the known damage does.
func (d *Registry) Version() uint64 { return d.version.Load() }

// NoteChange says that the stripe store has found more damage.
func (d *Registry) NoteChange() { d.version.Add(1) }

// Known returns the ranges that a read or a job has failed to decode.
func (d *Registry) Known() map[stripe.SegmentID][]stripe.Range {
	all := d.Stripes.Damage()
	d.mu.Lock()
	defer d.mu.Unlock()
	for id, ranges := range d.saved {
		all[id] = forRecord(slices.Concat(all[id], ranges))
	}
	return all
}

// forRecord merges ranges in place, and bounds their number. The last may then
// cover bytes that can be read, which a scrub puts right.
func forRecord(ranges []stripe.Range) []stripe.Range {
	ranges = byterange.Merge(slices.DeleteFunc(ranges, func(r stripe.Range) bool { return r.To <= r.From }))
	if len(ranges) > mostRangesKept {
		ranges[mostRangesKept-1].To = ranges[len(ranges)-1].To
		ranges = ranges[:mostRangesKept]
	}
	return ranges
}

// Save announces new damage and records it. Damage in a segment that lacks a
// chunk is not recorded, since the chunk's return may undo it.
func (d *Registry) Save() {
	version := d.version.Load()
	d.mu.Lock()
	unchanged, saved := d.savedAt == version, maps.Clone(d.saved)
	d.savedAt = version
	d.mu.Unlock()
	if unchanged {
		return
	}
	fresh := 0
	for id, ranges := range d.Known() {
		seg, exists := d.Segment(id)
		switch {
		case !exists:
			d.Narrow(id, nil)
		case slices.Equal(ranges, saved[id]) || !d.TouchesFiles(id, ranges):
		case !d.Whole(seg):
			fresh++
		default:
			fresh++
			d.record(id, ranges)
		}
	}
	if fresh > 0 {
		d.announce(fresh)
	}
}

// Narrow forgets what was recorded of a segment, outside the ranges that are still lost.
func (d *Registry) Narrow(id stripe.SegmentID, lost []stripe.Range) {
	d.mu.Lock()
	saved := d.saved[id]
	d.mu.Unlock()
	var left []stripe.Range
	for _, a := range saved {
		for _, b := range lost {
			if both := (stripe.Range{From: max(a.From, b.From), To: min(a.To, b.To)}); both.From < both.To {
				left = append(left, both)
			}
		}
	}
	if left = forRecord(left); !slices.Equal(left, saved) {
		d.record(id, left)
		d.version.Add(1)
	}
}

func (d *Registry) record(id stripe.SegmentID, ranges []stripe.Range) {
	var value []byte
	d.mu.Lock()
	if delete(d.saved, id); len(ranges) > 0 {
		var bounds []int64
		for _, r := range ranges {
			bounds = append(bounds, r.From, r.To)
		}
		d.saved[id], value = ranges, records.EncodeNumbers(bounds...)
	}
	d.mu.Unlock()
	_ = records.Put(d.Stores, records.Damage.Key(uint64(id)), value)
}
