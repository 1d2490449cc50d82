// Package extent maps files' bytes to segments, and keeps the references, shares
// and usage that follow from that. It works on a transaction, and does no I/O.
package extent

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// An Extent is a run of a file's bytes in a segment. Its key holds the inode
// number and FileOffset, and its value the rest:
//
//	0         1        5               9        13
//	| version | length | stored length | offset | segment (uvarint)
//
// In version 1 the two lengths are equal. An invalid record is presented as one
// byte in segment zero, which does not exist.
type Extent struct {
	FileOffset int64
	Length     int64
	Segment    keys.SegmentID
	Offset     int64 // in the segment's data
}

const (
	extentVersion   = 1
	extentHeader    = 13
	extentKeyLength = metadata.FileKeyLength + 8
)

func (e Extent) End() int64 { return e.FileOffset + e.Length }

// Stored is the range that holds the extent's bytes in its segment.
//
// This method and the five after it are all that know how offsets in a file
// relate to offsets in a segment. In version 1 one byte is stored for each.
func (e Extent) Stored() byterange.Range {
	return byterange.Range{From: e.Offset, To: e.Offset + e.Length}
}

// Clip is the part of e between two offsets in the file.
func (e Extent) Clip(from, to int64) Extent {
	from, to = max(from, e.FileOffset), min(to, e.End())
	return Extent{FileOffset: from, Length: to - from, Segment: e.Segment, Offset: e.Offset + from - e.FileOffset}
}

// FileOffsetAt is the offset in the file of the byte stored at an offset.
func (e Extent) FileOffsetAt(stored int64) int64 { return e.FileOffset + stored - e.Offset }

// FileRange is the part of the file whose bytes lie in a range of e's segment. It
// ends no later than it starts if there is none.
func (e Extent) FileRange(stored byterange.Range) byterange.Range {
	own := e.Stored()
	return byterange.Range{From: e.FileOffsetAt(max(stored.From, own.From)), To: e.FileOffsetAt(min(stored.To, own.To))}
}

// extentOver is the extent that shows a stored range at an offset in a file.
func extentOver(id keys.SegmentID, stored byterange.Range, fileOffset int64) Extent {
	return Extent{FileOffset: fileOffset, Length: stored.To - stored.From, Segment: id, Offset: stored.From}
}

// join makes one extent of e and next, if next follows e in both file and segment.
func (e Extent) join(next Extent) (Extent, bool) {
	if e.End() != next.FileOffset || e.Segment != next.Segment || e.Stored().To != next.Offset {
		return next, false
	}
	e.Length += next.Length
	return e, true
}

func (e Extent) appendTo(b []byte) []byte {
	b = binary.LittleEndian.AppendUint32(append(b, extentVersion), uint32(e.Length))
	b = binary.LittleEndian.AppendUint32(b, uint32(e.Length))
	b = binary.LittleEndian.AppendUint32(b, uint32(e.Offset))
	return binary.AppendUvarint(b, uint64(e.Segment))
}

// Decode reads the record if its key is that of an extent.
func Decode(key, value []byte) (Extent, bool) {
	if len(key) != extentKeyLength {
		return Extent{}, false
	}
	at := int64(binary.BigEndian.Uint64(key[metadata.FileKeyLength:]))
	if at < 0 || at == math.MaxInt64 {
		return Extent{}, false
	}
	invalid := Extent{FileOffset: at, Length: 1}
	if len(value) <= extentHeader || value[0] != extentVersion || !bytes.Equal(value[1:5], value[5:9]) {
		return invalid, true
	}
	id, size := binary.Uvarint(value[extentHeader:])
	e := Extent{
		FileOffset: at, Segment: keys.SegmentID(id),
		Length: int64(binary.LittleEndian.Uint32(value[1:])), Offset: int64(binary.LittleEndian.Uint32(value[9:])),
	}
	if size != len(value)-extentHeader || e.Length == 0 || e.End() < 0 || e.Stored().To > math.MaxUint32 {
		return invalid, true
	}
	return e, true
}

// Floor is the file's last extent that starts at or before offset.
func Floor(tx *metadata.Tx, ino uint64, offset int64) (Extent, bool) {
	var buffer keys.Buffer
	wanted := buffer.Extent(ino, offset)
	key, value, ok := tx.Floor(wanted)
	if !ok || !bytes.HasPrefix(key, wanted[:metadata.FileKeyLength]) {
		return Extent{}, false
	}
	return Decode(key, value)
}

// List lists a file's extents, starting with the one that covers from or
// else the next. yield must not change the store.
func List(tx *metadata.Tx, ino uint64, from int64, yield func(Extent) bool) {
	if e, ok := Floor(tx, ino, from); ok && e.End() > from {
		if !yield(e) {
			return
		}
		from = e.End()
	}
	var buffer keys.Buffer
	start := buffer.Extent(ino, from)
	tx.Scan(start, start[:metadata.FileKeyLength], func(key, value []byte) bool {
		e, ok := Decode(key, value)
		return !ok || yield(e)
	})
}

// firstExtent is the first extent that overlaps a range of the file.
func firstExtent(tx *metadata.Tx, ino uint64, from, to int64) (first Extent, found bool) {
	List(tx, ino, from, func(e Extent) bool {
		first, found = e, e.FileOffset < to
		return false
	})
	return first, found && from < to
}

// ReferenceKey is the key of the reference back to e.
func ReferenceKey(b *keys.Buffer, ino uint64, e Extent) []byte {
	return b.Reference(e.Segment, e.Offset, ino, e.FileOffset)
}

// putExtent records e and the reference back to it.
func putExtent(tx *metadata.Tx, ino uint64, e Extent) {
	var key keys.Buffer
	var value [extentHeader + binary.MaxVarintLen64]byte
	tx.Put(key.Extent(ino, e.FileOffset), e.appendTo(value[:0]))
	tx.Put(ReferenceKey(&key, ino, e), binary.LittleEndian.AppendUint32(value[:0], uint32(e.Length)))
}

func deleteExtent(tx *metadata.Tx, ino uint64, e Extent) {
	var key keys.Buffer
	tx.Delete(key.Extent(ino, e.FileOffset))
	tx.Delete(ReferenceKey(&key, ino, e))
}
