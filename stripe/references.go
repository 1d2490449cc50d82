package stripe

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sort"

	"github.com/ecfs/ecfs/metadata"
)

// A reference leads from a segment back to an extent. Its key holds the
// segment, the offset in it, the inode number and the file offset; its value is
// the length, in four bytes.
type reference struct {
	Extent
	ino uint64
}

const (
	referenceKeyLength = segmentKeyLength + 4 + 8 + 8
	// recordsPerStep bounds how long a walk keeps the metadata store's lock.
	recordsPerStep = 4096
)

func decodeReference(key, value []byte) (reference, bool) {
	if len(key) != referenceKeyLength || len(value) != 4 {
		return reference{}, false
	}
	var r reference
	r.Segment, _ = segmentOfKey(key)
	r.Offset, _ = placeOfKey(key)
	r.ino = binary.BigEndian.Uint64(key[segmentKeyLength+4:])
	r.FileOffset = int64(binary.BigEndian.Uint64(key[segmentKeyLength+12:]))
	r.Length = int64(binary.LittleEndian.Uint32(value))
	return r, r.Length > 0
}

// scanReferences lists a segment's references in the order of their offsets,
// from the first that starts at or after from.
func scanReferences(tx *metadata.Tx, id SegmentID, from int64, yield func(reference) bool) {
	var buffer keyBuffer
	start := buffer.within(metadata.TableReferences, id, from)
	tx.Scan(start, start[:segmentKeyLength], func(key, value []byte) bool {
		r, ok := decodeReference(key, value)
		return !ok || yield(r)
	})
}

// scanOverlapping lists the references that end after from.
func scanOverlapping(tx *metadata.Tx, id SegmentID, from int64, yield func(reference) bool) {
	// Without sharing, only the last one to start earlier can reach past from.
	var start int64
	if !getUsage(tx, id).shared() {
		var buffer keyBuffer
		wanted := buffer.within(metadata.TableReferences, id, from)
		if key, _, ok := tx.Floor(wanted); ok && bytes.HasPrefix(key, wanted[:segmentKeyLength]) {
			start, _ = placeOfKey(key)
		}
	}
	scanReferences(tx, id, start, func(r reference) bool {
		return r.stored().To <= from || yield(r)
	})
}

// referenced reports whether any extent names the segment.
func referenced(tx *metadata.Tx, id SegmentID) bool {
	var buffer keyBuffer
	prefix := buffer.segment(metadata.TableReferences, id)
	key, _, ok := tx.Ceiling(prefix)
	return ok && bytes.HasPrefix(key, prefix)
}

// Owners lists each file that has bytes in the given ranges of a segment, or in
// any part of it if within is nil. yield runs with no lock held.
func (s *Store) Owners(id SegmentID, within []Range, yield func(ino uint64) bool) error {
	ranges := joined(slices.Clone(within))
	var owners []uint64
	var buffer keyBuffer
	prefix := buffer.segment(metadata.TableReferences, id)
	var err error
	for next := prefix; next != nil && err == nil; {
		err = s.meta.View(func(tx *metadata.Tx) error {
			from, seen := next, 0
			next = nil
			tx.Scan(from, prefix, func(key, value []byte) bool {
				if seen++; seen > recordsPerStep {
					next = bytes.Clone(key)
					return false
				}
				r, ok := decodeReference(key, value)
				if ok && (within == nil || overlaps(ranges, r.stored())) && (len(owners) == 0 || owners[len(owners)-1] != r.ino) {
					owners = append(owners, r.ino)
				}
				return true
			})
			return nil
		})
	}
	slices.Sort(owners)
	for _, ino := range slices.Compact(owners) {
		if !yield(ino) {
			break
		}
	}
	return err
}

// liveStripes lists the written stripes that hold a live byte. No stripe
// becomes live again, once the segment has settled.
func liveStripes(tx *metadata.Tx, seg *segment) []int {
	var live []int
	size, written := seg.profile.stripeBytes, int(seg.stripes.Load())
	// Without sharing, the other references within a live stripe can be skipped.
	skips := !getUsage(tx, seg.id).shared()
	for next, more := 0, true; more && next < written; {
		more = false
		scanOverlapping(tx, seg.id, int64(next)*size, func(r reference) bool {
			for next = max(next, int(r.Offset/size)); int64(next)*size < r.stored().To && next < written; next++ {
				live = append(live, next)
			}
			more = skips
			return !skips && next < written
		})
	}
	return live
}

// joined sorts ranges in place, and makes one of those that touch.
func joined(ranges []Range) []Range {
	sort.Slice(ranges, func(i, j int) bool { return ranges[i].From < ranges[j].From })
	out := ranges[:0]
	for _, r := range ranges {
		out = appendRange(out, r)
	}
	return out
}

// appendRange adds r, which starts no earlier than the last of ranges.
func appendRange(ranges []Range, r Range) []Range {
	if last := len(ranges) - 1; last >= 0 && ranges[last].To >= r.From {
		ranges[last].To = max(ranges[last].To, r.To)
		return ranges
	}
	return append(ranges, r)
}

// overlaps reports whether r meets any of ranges, which are joined.
func overlaps(ranges []Range, r Range) bool {
	i := sort.Search(len(ranges), func(i int) bool { return ranges[i].To > r.From })
	return i < len(ranges) && ranges[i].From < r.To
}
