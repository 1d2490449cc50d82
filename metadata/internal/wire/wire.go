// Package wire reads little-endian fields from bytes that may be damaged.
package wire

import (
	"encoding/binary"
	"errors"
)

// A Reader yields zeros once its input has run out, and remembers that it has.
type Reader struct {
	rest  []byte
	short bool
}

// NewReader returns a Reader of b.
func NewReader(b []byte) *Reader { return &Reader{rest: b} }

// Bytes returns the next n bytes, without copying them.
func (r *Reader) Bytes(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.rest, r.short = nil, true
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

func (r *Reader) integer(size int) uint64 {
	var field [8]byte
	copy(field[:], r.Bytes(size))
	return binary.LittleEndian.Uint64(field[:])
}

// Uint8 reads one byte.
func (r *Reader) Uint8() uint8 { return uint8(r.integer(1)) }

// Uint16 reads two bytes.
func (r *Reader) Uint16() uint16 { return uint16(r.integer(2)) }

// Uint32 reads four bytes.
func (r *Reader) Uint32() uint32 { return uint32(r.integer(4)) }

// Uint64 reads eight bytes.
func (r *Reader) Uint64() uint64 { return r.integer(8) }

// Count reads a four-byte number of items that take at least itemBytes each.
// It is never more than the input could hold.
func (r *Reader) Count(itemBytes int) int {
	count := uint64(r.Uint32())
	if count > uint64(len(r.rest)/itemBytes) {
		r.rest, r.short = nil, true
		return 0
	}
	return int(count)
}

// Finish reports whether the fields read were exactly the input.
func (r *Reader) Finish() error {
	if r.short {
		return errors.New("it is cut short")
	}
	if len(r.rest) > 0 {
		return errors.New("it has bytes left over")
	}
	return nil
}
