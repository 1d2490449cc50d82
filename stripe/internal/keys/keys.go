// Package keys builds and parses the keys of the stripe store's records.
package keys

import (
	"encoding/binary"

	"github.com/ecfs/ecfs/metadata"
)

// A SegmentID names a segment. None is used twice.
type SegmentID uint64

// A ProfileID names a profile that the array has recorded. Zero stands for the
// array's default.
type ProfileID uint32

// Buffer has room for the longest key, so that keys stay on the stack.
type Buffer [32]byte

const SegmentKeyLength = 1 + 8

var (
	NextSegmentKey    = []byte{byte(metadata.TableStripes), 1}
	DefaultProfileKey = []byte{byte(metadata.TableStripes), 2}
)

func TablePrefix(table metadata.Table) []byte { return []byte{byte(table)} }

func (b *Buffer) Profile(id ProfileID) []byte {
	return binary.BigEndian.AppendUint32(append(b[:0], byte(metadata.TableProfiles)), uint32(id))
}

// Segment is the key of a segment's one record in a table, or the prefix of
// its many.
func (b *Buffer) Segment(table metadata.Table, id SegmentID) []byte {
	return binary.BigEndian.AppendUint64(append(b[:0], byte(table)), uint64(id))
}

// Within is the key of a record about one place in a segment.
func (b *Buffer) Within(table metadata.Table, id SegmentID, place int64) []byte {
	return binary.BigEndian.AppendUint32(b.Segment(table, id), uint32(place))
}

func SegmentOfKey(key []byte) (SegmentID, bool) {
	if len(key) < SegmentKeyLength {
		return 0, false
	}
	return SegmentID(binary.BigEndian.Uint64(key[1:])), true
}

func PlaceOfKey(key []byte) (int64, bool) {
	if len(key) < SegmentKeyLength+4 {
		return 0, false
	}
	return int64(binary.BigEndian.Uint32(key[SegmentKeyLength:])), true
}

func (b *Buffer) Extent(ino uint64, fileOffset int64) []byte {
	return binary.BigEndian.AppendUint64(metadata.AppendFileKey(b[:0], ino, metadata.KindExtent), uint64(fileOffset))
}

// Reference is the key that leads from a place in a segment back to an extent.
func (b *Buffer) Reference(id SegmentID, offset int64, ino uint64, fileOffset int64) []byte {
	key := binary.BigEndian.AppendUint64(b.Within(metadata.TableReferences, id, offset), ino)
	return binary.BigEndian.AppendUint64(key, uint64(fileOffset))
}

// DeleteAll removes a segment's records from one table.
func DeleteAll(tx *metadata.Tx, table metadata.Table, id SegmentID) {
	var buffer Buffer
	prefix := buffer.Segment(table, id)
	var doomed [][]byte
	tx.Scan(prefix, prefix, func(key, _ []byte) bool {
		doomed = append(doomed, append([]byte(nil), key...))
		return true
	})
	for _, key := range doomed {
		tx.Delete(key)
	}
}

// RecordsPerStep bounds how long a walk over a table keeps the metadata store's lock.
const RecordsPerStep = 4096
