package extent

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// A Reference leads from a segment back to an extent. Its key holds the
// segment, the offset in it, the inode number and the file offset; its value is
// the length, in four bytes.
type Reference struct {
	Extent
	Ino uint64
}

const referenceKeyLength = keys.SegmentKeyLength + 4 + 8 + 8

func DecodeReference(key, value []byte) (Reference, bool) {
	if len(key) != referenceKeyLength || len(value) != 4 {
		return Reference{}, false
	}
	var r Reference
	r.Segment, _ = keys.SegmentOfKey(key)
	r.Offset, _ = keys.PlaceOfKey(key)
	r.Ino = binary.BigEndian.Uint64(key[keys.SegmentKeyLength+4:])
	r.FileOffset = int64(binary.BigEndian.Uint64(key[keys.SegmentKeyLength+12:]))
	r.Length = int64(binary.LittleEndian.Uint32(value))
	return r, r.Length > 0
}

// scanReferences lists a segment's references in the order of their offsets,
// from the first that starts at or after from.
func scanReferences(tx *metadata.Tx, id keys.SegmentID, from int64, yield func(Reference) bool) {
	var buffer keys.Buffer
	start := buffer.Within(metadata.TableReferences, id, from)
	tx.Scan(start, start[:keys.SegmentKeyLength], func(key, value []byte) bool {
		r, ok := DecodeReference(key, value)
		return !ok || yield(r)
	})
}

// ScanOverlapping lists the references that end after from.
func ScanOverlapping(tx *metadata.Tx, id keys.SegmentID, from int64, yield func(Reference) bool) {
	// Without sharing, only the last one to start earlier can reach past from.
	var start int64
	if !UsageOf(tx, id).Shared() {
		var buffer keys.Buffer
		wanted := buffer.Within(metadata.TableReferences, id, from)
		if key, _, ok := tx.Floor(wanted); ok && bytes.HasPrefix(key, wanted[:keys.SegmentKeyLength]) {
			start, _ = keys.PlaceOfKey(key)
		}
	}
	scanReferences(tx, id, start, func(r Reference) bool {
		return r.Stored().To <= from || yield(r)
	})
}

// Referenced reports whether any extent names the segment.
func Referenced(tx *metadata.Tx, id keys.SegmentID) bool {
	var buffer keys.Buffer
	prefix := buffer.Segment(metadata.TableReferences, id)
	key, _, ok := tx.Ceiling(prefix)
	return ok && bytes.HasPrefix(key, prefix)
}

// LiveStripes lists those of a segment's written stripes that hold a live byte. Once
// the segment is sealed and durable, no stripe becomes live again.
func LiveStripes(tx *metadata.Tx, id keys.SegmentID, stripeBytes int64, written int) []int {
	var live []int
	// Without sharing, the other references within a live stripe can be skipped.
	skips := !UsageOf(tx, id).Shared()
	for next, more := 0, true; more && next < written; {
		more = false
		ScanOverlapping(tx, id, int64(next)*stripeBytes, func(r Reference) bool {
			for next = max(next, int(r.Offset/stripeBytes)); int64(next)*stripeBytes < r.Stored().To && next < written; next++ {
				live = append(live, next)
			}
			more = skips
			return !skips && next < written
		})
	}
	return live
}

// Owners lists each file that has bytes in the given ranges of a segment, or in
// any part of it if within is nil. yield runs with no lock held.
func Owners(meta *metadata.Store, id keys.SegmentID, within []byterange.Range, yield func(ino uint64) bool) error {
	ranges := byterange.Merge(slices.Clone(within))
	var owners []uint64
	var buffer keys.Buffer
	prefix := buffer.Segment(metadata.TableReferences, id)
	var err error
	for next := prefix; next != nil && err == nil; {
		from := next
		err = meta.Read(func(tx *metadata.Tx) error {
			seen := 0 // an owner that a restart lists again is dropped below
			next = nil
			tx.Scan(from, prefix, func(key, value []byte) bool {
				if seen++; seen > keys.RecordsPerStep {
					next = bytes.Clone(key)
					return false
				}
				r, ok := DecodeReference(key, value)
				if ok && (within == nil || byterange.Overlaps(ranges, r.Stored())) && (len(owners) == 0 || owners[len(owners)-1] != r.Ino) {
					owners = append(owners, r.Ino)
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
