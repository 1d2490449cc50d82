package stripe

import (
	"context"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// Segments lists the segments in the order of their IDs, starting at from.
// yield runs with no lock held.
func (s *Store) Segments(from SegmentID, yield func(Segment) bool) error {
	return s.catalog.Segments(keys.SegmentID(from), func(info catalog.Info) bool { return yield(exportSegment(info)) })
}

// Emptiest returns up to limit of the sealed segments in use that are at most this
// full, emptiest first. accept has the last word on each, and runs with no lock held.
func (s *Store) Emptiest(ctx context.Context, fullest float64, limit int, accept func(SegmentID) bool) ([]Segment, error) {
	found, err := s.catalog.Emptiest(ctx, catalog.Search{
		Fullest: fullest, Limit: limit, Accept: func(seg catalog.Info) bool { return accept(SegmentID(seg.ID)) },
	})
	return convertEach(found, exportSegment), err
}

// Owners lists each file that has bytes in the given ranges of a segment, or in
// any part of it if within is nil. yield runs with no lock held.
func (s *Store) Owners(id SegmentID, within []Range, yield func(ino uint64) bool) error {
	ranges := convertEach(within, func(r Range) byterange.Range { return byterange.Range(r) })
	return extent.Owners(s.meta, keys.SegmentID(id), ranges, yield)
}

// Spare is how many more disks the segment may lose, or -1 if it has lost too many.
func (s *Store) Spare(seg Segment) int {
	return s.catalog.Spare(seg.info())
}

// Unreadable lists the segment's data that the disks present cannot give.
func (s *Store) Unreadable(seg Segment) (ranges []Range) {
	return exportRanges(s.catalog.Unreadable(seg.info()))
}

// Damage lists the ranges that reads and upkeep have failed to decode since the
// store was opened.
func (s *Store) Damage() map[SegmentID][]Range {
	all := map[SegmentID][]Range{}
	for id, ranges := range s.damage.All() {
		all[SegmentID(id)] = exportRanges(ranges)
	}
	return all
}

// Redundancy sums up how safe the data is. It must be called with no transaction open.
func (s *Store) Redundancy() Redundancy {
	return exportRedundancy(s.monitor.Redundancy())
}

// AcceptLosses lets the store write although data is lost with the disks that
// are absent now, so that their owner can give it up and move out the rest. Any
// further change among the disks ends that.
func (s *Store) AcceptLosses() {
	s.monitor.AcceptLosses()
}
