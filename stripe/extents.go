package stripe

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/ecfs/ecfs/metadata"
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
	Segment    SegmentID
	Offset     int64 // in the segment's data
}

const (
	extentVersion   = 1
	extentHeader    = 13
	extentKeyLength = metadata.FileKeyLength + 8
)

func (e Extent) end() int64 { return e.FileOffset + e.Length }

// stored is where the extent lies in its segment.
func (e Extent) stored() Range { return Range{e.Offset, e.Offset + e.Length} }

// clip is the part of e between two file offsets.
func (e Extent) clip(from, to int64) Extent {
	from, to = max(from, e.FileOffset), min(to, e.end())
	return Extent{FileOffset: from, Length: to - from, Segment: e.Segment, Offset: e.Offset + from - e.FileOffset}
}

func (e Extent) appendTo(b []byte) []byte {
	b = binary.LittleEndian.AppendUint32(append(b, extentVersion), uint32(e.Length))
	b = binary.LittleEndian.AppendUint32(b, uint32(e.Length))
	b = binary.LittleEndian.AppendUint32(b, uint32(e.Offset))
	return binary.AppendUvarint(b, uint64(e.Segment))
}

// decodeExtent reads the record if its key is that of an extent.
func decodeExtent(key, value []byte) (Extent, bool) {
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
		FileOffset: at, Segment: SegmentID(id),
		Length: int64(binary.LittleEndian.Uint32(value[1:])), Offset: int64(binary.LittleEndian.Uint32(value[9:])),
	}
	if size != len(value)-extentHeader || e.Length == 0 || e.end() < 0 || e.stored().To > math.MaxUint32 {
		return invalid, true
	}
	return e, true
}

// extentFrom is the file's last extent that starts at or before offset.
func extentFrom(tx *metadata.Tx, ino uint64, offset int64) (Extent, bool) {
	var buffer keyBuffer
	wanted := buffer.extent(ino, offset)
	key, value, ok := tx.Floor(wanted)
	if !ok || !bytes.HasPrefix(key, wanted[:metadata.FileKeyLength]) {
		return Extent{}, false
	}
	return decodeExtent(key, value)
}

// Extents lists a file's extents, starting with the one that covers from or
// else the next. yield must not change the store.
func (s *Store) Extents(tx *metadata.Tx, ino uint64, from int64, yield func(Extent) bool) {
	if e, ok := extentFrom(tx, ino, from); ok && e.end() > from {
		if !yield(e) {
			return
		}
		from = e.end()
	}
	var buffer keyBuffer
	start := buffer.extent(ino, from)
	tx.Scan(start, start[:metadata.FileKeyLength], func(key, value []byte) bool {
		e, ok := decodeExtent(key, value)
		return !ok || yield(e)
	})
}

// firstExtent is the first extent that overlaps a range of the file.
func (s *Store) firstExtent(tx *metadata.Tx, ino uint64, from, to int64) (first Extent, found bool) {
	s.Extents(tx, ino, from, func(e Extent) bool {
		first, found = e, e.FileOffset < to
		return false
	})
	return first, found && from < to
}

// putExtent records e and the reference back to it.
func putExtent(tx *metadata.Tx, ino uint64, e Extent) {
	var key keyBuffer
	var value [extentHeader + binary.MaxVarintLen64]byte
	tx.Put(key.extent(ino, e.FileOffset), e.appendTo(value[:0]))
	tx.Put(key.reference(ino, e), binary.LittleEndian.AppendUint32(value[:0], uint32(e.Length)))
}

func deleteExtent(tx *metadata.Tx, ino uint64, e Extent) {
	var key keyBuffer
	tx.Delete(key.extent(ino, e.FileOffset))
	tx.Delete(key.reference(ino, e))
}

// insert puts e into a hole, as part of the extent before it if they join.
func insert(tx *metadata.Tx, ino uint64, e Extent) {
	if e.FileOffset > 0 && e.Offset > 0 {
		before, ok := extentFrom(tx, ino, e.FileOffset-1)
		if ok && before.end() == e.FileOffset && before.Segment == e.Segment && before.stored().To == e.Offset {
			before.Length += e.Length
			e = before
		}
	}
	putExtent(tx, ino, e)
}

// cut takes a range of the file out of e, and returns how many bytes that was.
func (s *Store) cut(tx *metadata.Tx, ino uint64, e Extent, from, to int64) int64 {
	gone := e.clip(from, to)
	if gone.FileOffset > e.FileOffset {
		putExtent(tx, ino, e.clip(0, gone.FileOffset))
	} else {
		deleteExtent(tx, ino, e)
	}
	if gone.end() < e.end() {
		putExtent(tx, ino, e.clip(gone.end(), e.end()))
	}
	s.release(tx, gone.Segment, gone.stored())
	return gone.Length
}

// Unmap makes a hole from off up to end, but stops after limit extents. It
// returns how far it came, and the bytes that the file no longer maps.
func (s *Store) Unmap(tx *metadata.Tx, ino uint64, off, end int64, limit int) (next, freed int64) {
	for ; off < end; limit-- {
		e, ok := s.firstExtent(tx, ino, off, end)
		if !ok {
			break
		}
		if limit <= 0 {
			return off, freed
		}
		freed += s.cut(tx, ino, e, off, end)
		off = e.end()
	}
	return end, freed
}

// Map makes w the file's bytes at off, and returns by how much the bytes that
// the file maps grew.
func (s *Store) Map(tx *metadata.Tx, ino uint64, off int64, w Written) (grew int64) {
	_, freed := s.Unmap(tx, ino, off, off+w.length, math.MaxInt)
	for _, run := range w.runs {
		insert(tx, ino, Extent{FileOffset: off, Length: run.To - run.From, Segment: run.into.seg.id, Offset: run.From})
		s.occupy(tx, run.into.seg, run.Range)
		off += run.To - run.From
	}
	w.settle()
	return w.length - freed
}

// Share makes a range of dst name the same stored bytes as one of src, holes
// included. It stops after about limit extents, and returns how far it came.
// The two ranges must not overlap in one file.
func (s *Store) Share(tx *metadata.Tx, src uint64, srcOff int64, dst uint64, dstOff, length int64, limit int) (done, grew int64) {
	limit = max(limit, 1)
	var shared []Extent
	s.Extents(tx, src, srcOff, func(e Extent) bool {
		if e.FileOffset >= srcOff+length {
			return false
		}
		if len(shared) == limit {
			length = e.FileOffset - srcOff
			return false
		}
		shared = append(shared, e)
		return true
	})
	next, freed := s.Unmap(tx, dst, dstOff, dstOff+length, limit)
	done, grew = next-dstOff, -freed
	for _, e := range shared {
		if e = e.clip(srcOff, srcOff+done); e.Length <= 0 {
			break
		}
		e.FileOffset += dstOff - srcOff
		insert(tx, dst, e)
		s.share(tx, e.Segment, e.stored())
		grew += e.Length
	}
	return done, grew
}
