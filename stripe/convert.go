package stripe

import (
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/upkeep"
)

// The exported types are defined in this package, and not as aliases, so that the
// internal packages can change without changing the API. This file converts them.

func exportSegment(info catalog.Info) Segment {
	return Segment{
		ID: SegmentID(info.ID), Profile: ProfileID(info.Profile), Stripes: info.Stripes, Sealed: info.Sealed,
		Slots: convertEach(info.Slots, func(slot catalog.Slot) Slot { return Slot(slot) }),
		Live:  info.Live, Bytes: info.Bytes, view: info.Loaded,
	}
}

func (seg Segment) info() catalog.Info {
	return catalog.Info{
		ID: keys.SegmentID(seg.ID), Profile: keys.ProfileID(seg.Profile), Stripes: seg.Stripes, Sealed: seg.Sealed,
		Slots: convertEach(seg.Slots, func(slot Slot) catalog.Slot { return catalog.Slot(slot) }),
		Live:  seg.Live, Bytes: seg.Bytes, Loaded: seg.view,
	}
}

func exportExtent(e extent.Extent) Extent {
	return Extent{FileOffset: e.FileOffset, Length: e.Length, Segment: SegmentID(e.Segment), Offset: e.Offset}
}

// FileRange is the part of the file whose bytes lie in a range of e's segment. It
// ends no later than it starts if there is none.
func (e Extent) FileRange(stored Range) Range {
	inner := extent.Extent{FileOffset: e.FileOffset, Length: e.Length, Segment: keys.SegmentID(e.Segment), Offset: e.Offset}
	return Range(inner.FileRange(byterange.Range(stored)))
}

func exportRedundancy(r catalog.Redundancy) Redundancy {
	return Redundancy{
		Survives: r.Survives, Degraded: r.Degraded, Lost: r.Lost, Invalid: r.Invalid, Lacking: r.Lacking,
		Stored: exportByProfile(r.Stored), Segments: exportByProfile(r.Segments),
	}
}

func exportByProfile(counts map[keys.ProfileID]int64) map[ProfileID]int64 {
	exported := make(map[ProfileID]int64, len(counts))
	for id, count := range counts {
		exported[ProfileID(id)] = count
	}
	return exported
}

// exportReport takes both results of an operation of upkeep.
func exportReport(r upkeep.Report, err error) (Report, error) {
	return Report{ReadBytes: r.ReadBytes, WrittenBytes: r.WrittenBytes, BadBlocks: r.BadBlocks, Repaired: r.Repaired, Lost: exportRanges(r.Lost)}, err
}

func exportRanges(ranges []byterange.Range) []Range {
	return convertEach(ranges, func(r byterange.Range) Range { return Range(r) })
}

// convertEach keeps nil apart from empty, since callers tell the two apart.
func convertEach[From, To any](items []From, convert func(From) To) []To {
	if items == nil {
		return nil
	}
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}
