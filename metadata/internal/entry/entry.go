// Package entry encodes one key with its value, or one deletion. Pages,
// commits and checkpoints are all runs of entries.
//
//	0            2              6
//	| key length | value length | key | value |
//
// A value length of 0xFFFFFFFF marks a deletion, which has no value.
package entry

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/zeebo/xxh3"
)

// The limits of an entry, in bytes.
const (
	MaxKey   = 512
	MaxValue = 128 << 10
)

const (
	headerBytes = 6
	deletion    = 0xFFFFFFFF
)

// An Entry is exactly one encoded entry.
type Entry []byte

// AppendPut appends an entry that sets key to value.
func AppendPut(to, key, value []byte) []byte {
	to = binary.LittleEndian.AppendUint16(to, uint16(len(key)))
	to = binary.LittleEndian.AppendUint32(to, uint32(len(value)))
	return append(append(to, key...), value...)
}

// AppendDelete appends an entry that deletes key.
func AppendDelete(to, key []byte) []byte {
	to = binary.LittleEndian.AppendUint16(to, uint16(len(key)))
	return append(binary.LittleEndian.AppendUint32(to, deletion), key...)
}

// At returns the first entry of a run that is known to be well formed.
func At(run []byte) Entry {
	size := headerBytes + int(binary.LittleEndian.Uint16(run))
	if value := binary.LittleEndian.Uint32(run[2:]); value != deletion {
		size += int(value)
	}
	return Entry(run[:size:size])
}

// Parse returns the first entry of a run that came from storage.
func Parse(run []byte) (Entry, error) {
	if len(run) < headerBytes {
		return nil, errors.New("an entry's header is cut short")
	}
	key, value := int(binary.LittleEndian.Uint16(run)), binary.LittleEndian.Uint32(run[2:])
	if value == deletion {
		value = 0
	}
	if key > MaxKey || value > MaxValue {
		return nil, fmt.Errorf("an entry with a key of %d bytes and a value of %d is past the limits", key, value)
	}
	if len(run) < headerBytes+key+int(value) {
		return nil, errors.New("an entry is cut short")
	}
	return At(run), nil
}

// Key returns the entry's key.
func (e Entry) Key() []byte {
	end := headerBytes + int(binary.LittleEndian.Uint16(e))
	return e[headerBytes:end:end]
}

// Value returns the entry's value.
func (e Entry) Value() []byte { return e[headerBytes+int(binary.LittleEndian.Uint16(e)):] }

// Deletes reports whether the entry is a deletion.
func (e Entry) Deletes() bool { return binary.LittleEndian.Uint32(e[2:]) == deletion }

// Totals sum up a set of entries in a way that does not depend on their order,
// so they can follow each change.
type Totals struct {
	Keys   uint64
	Digest uint64
}

// Add counts e in.
func (t *Totals) Add(e Entry) {
	t.Keys++
	t.Digest += xxh3.Hash(e)
}

// Remove counts e out.
func (t *Totals) Remove(e Entry) {
	t.Keys--
	t.Digest -= xxh3.Hash(e)
}
