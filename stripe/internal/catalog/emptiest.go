package catalog

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/ecfs/ecfs/internal/summary"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// A Search asks for the emptiest of the sealed segments that are in use.
type Search struct {
	Fullest float64 // the greatest share of a segment's bytes that may be live
	Limit   int
	Accept  func(Info) bool // runs with no lock held
}

func (seg Info) share() float64 { return float64(seg.Live) / float64(seg.Bytes) }

// Emptiest answers a search, emptiest first. With a summary, a segment that is left
// out may be emptier than the last by 1/256 of its bytes.
func (c *Catalog) Emptiest(ctx context.Context, s Search) ([]Info, error) {
	var found []Info
	keepEmptiest := func() {
		slices.SortStableFunc(found, func(a, b Info) int { return cmp.Compare(a.share(), b.share()) })
		found = found[:min(len(found), s.Limit)]
	}
	consider := func(seg Info) bool {
		if !seg.Sealed || seg.Live <= 0 || seg.share() > s.Fullest || !s.Accept(seg) {
			return false
		}
		if found = append(found, seg); len(found) == 2*s.Limit {
			keepEmptiest()
		}
		return true
	}
	summarized, err := c.searchSummary(ctx, s, consider)
	if !summarized && err == nil {
		found = nil
		err = c.Segments(0, func(seg Info) bool { consider(seg); return ctx.Err() == nil })
	}
	keepEmptiest()
	return found, cmp.Or(err, ctx.Err())
}

// searchSummary offers consider the segments that changed since the last commit,
// and then the others by fullness, until it has taken enough of those.
func (c *Catalog) searchSummary(ctx context.Context, s Search, consider func(Info) bool) (summarized bool, err error) {
	// The segments lie on pages far apart, and each page that is not cached restarts the step.
	const step = 16
	var changed []keys.SegmentID
	err = c.meta.Read(func(*metadata.Tx) error {
		summarized, changed = c.Summary.complete(), slices.Sorted(maps.Keys(c.Summary.changed))
		return nil
	})
	// A commit between two steps may list a segment anew.
	seen := map[keys.SegmentID]bool{}
	offer := func(list func(*metadata.Tx) []keys.SegmentID) (taken int) {
		var described []Info
		err = c.meta.Read(func(tx *metadata.Tx) error {
			summarized, described = c.Summary.complete(), described[:0]
			for _, id := range list(tx) {
				if seg := c.Peek(tx, id); seg != nil && !seen[id] {
					described = append(described, c.describe(tx, seg))
				}
			}
			return ctx.Err()
		})
		for _, seg := range described {
			if consider(seg) {
				seen[seg.ID] = true
				taken++
			}
		}
		return taken
	}
	for ids := range slices.Chunk(changed, step) {
		if summarized && err == nil {
			offer(func(*metadata.Tx) []keys.SegmentID { return ids })
		}
	}
	var cursor []byte
	for taken, more := 0, true; summarized && err == nil && more; more = cursor != nil && taken < s.Limit {
		from := cursor
		taken += offer(func(tx *metadata.Tx) (ids []keys.SegmentID) {
			var listed []uint64
			listed, cursor = summary.ByFullness(tx, from, s.Fullest, step)
			for _, id := range listed {
				ids = append(ids, keys.SegmentID(id))
			}
			return ids
		})
	}
	return summarized, err
}
