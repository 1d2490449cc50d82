package stripe

import (
	"encoding/binary"

	"github.com/ecfs/ecfs/metadata"
)

// keyBuffer has room for the longest key, so that keys stay on the stack.
type keyBuffer [32]byte

const segmentKeyLength = 1 + 8

var (
	nextSegmentKey    = []byte{byte(metadata.TableStripes), 1}
	defaultProfileKey = []byte{byte(metadata.TableStripes), 2}
)

func tablePrefix(table metadata.Table) []byte { return []byte{byte(table)} }

func (b *keyBuffer) profile(id ProfileID) []byte {
	return binary.BigEndian.AppendUint32(append(b[:0], byte(metadata.TableProfiles)), uint32(id))
}

// segment is the key of a segment's one record in a table, or the prefix of
// its many.
func (b *keyBuffer) segment(table metadata.Table, id SegmentID) []byte {
	return binary.BigEndian.AppendUint64(append(b[:0], byte(table)), uint64(id))
}

// within is the key of a record about one place in a segment.
func (b *keyBuffer) within(table metadata.Table, id SegmentID, place int64) []byte {
	return binary.BigEndian.AppendUint32(b.segment(table, id), uint32(place))
}

func segmentOfKey(key []byte) (SegmentID, bool) {
	if len(key) < segmentKeyLength {
		return 0, false
	}
	return SegmentID(binary.BigEndian.Uint64(key[1:])), true
}

func placeOfKey(key []byte) (int64, bool) {
	if len(key) < segmentKeyLength+4 {
		return 0, false
	}
	return int64(binary.BigEndian.Uint32(key[segmentKeyLength:])), true
}

func (b *keyBuffer) extent(ino uint64, fileOffset int64) []byte {
	return binary.BigEndian.AppendUint64(metadata.AppendFileKey(b[:0], ino, metadata.KindExtent), uint64(fileOffset))
}

func (b *keyBuffer) reference(ino uint64, e Extent) []byte {
	key := binary.BigEndian.AppendUint64(b.within(metadata.TableReferences, e.Segment, e.Offset), ino)
	return binary.BigEndian.AppendUint64(key, uint64(e.FileOffset))
}

// deleteAll removes a segment's records from one table.
func deleteAll(tx *metadata.Tx, table metadata.Table, id SegmentID) {
	var buffer keyBuffer
	prefix := buffer.segment(table, id)
	var doomed [][]byte
	tx.Scan(prefix, prefix, func(key, _ []byte) bool {
		doomed = append(doomed, append([]byte(nil), key...))
		return true
	})
	for _, key := range doomed {
		tx.Delete(key)
	}
}
