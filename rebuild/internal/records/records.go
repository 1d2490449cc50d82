// Package records has the keys and the common encoding of the upkeep tables,
// which docs/format/upkeep.md describes.
package records

import (
	"encoding/binary"
	"fmt"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
)

// A Kind is the second byte of a key. A
// big-endian number follows it.
type Kind byte

// The kinds of record.
const (
	Settings Kind = 0
	Scrubbed Kind = 1
	Job      Kind = 2 // by job ID
	Event    Kind = 3 // by sequence number
	Damage   Kind = 4 // by segment ID
	Aside    Kind = 5 // followed by the key that the record had

	// Older builds report a kind that they do not know as invalid, but pass over
	// a table. So the kinds from here on lie in metadata.TableMoreUpkeep.
	DefragmentAfter Kind = 6
	DefragmentJob   Kind = 7 // by inode number
)

// Tables are those that hold the records.
var Tables = []metadata.Table{metadata.TableUpkeep, metadata.TableMoreUpkeep}

// KeyLength is the length of every key but those of kind Aside.
const KeyLength = 10

const version = 1

// LatestTime, in seconds since 1970, is late in the year 9999, where JSON's times end.
const LatestTime = 253400000000

// Prefix starts every key of this kind.
func (k Kind) Prefix() []byte {
	if k >= DefragmentAfter {
		return []byte{byte(metadata.TableMoreUpkeep), byte(k)}
	}
	return []byte{byte(metadata.TableUpkeep), byte(k)}
}

// Key returns the key of this kind's record number n.
func (k Kind) Key(n uint64) []byte { return binary.BigEndian.AppendUint64(k.Prefix(), n) }

// EncodeNumbers makes a record that is a version byte and 8-byte integers.
func EncodeNumbers(numbers ...int64) []byte {
	b := []byte{version}
	for _, n := range numbers {
		b = binary.LittleEndian.AppendUint64(b, uint64(n))
	}
	return b
}

// DecodeNumbers undoes EncodeNumbers.
func DecodeNumbers(b []byte) ([]int64, error) {
	if len(b) > 0 && b[0] != version {
		return nil, fmt.Errorf("the record has unknown version %d", b[0])
	}
	if len(b)%8 != 1 {
		return nil, fmt.Errorf("the record cannot be %d bytes long", len(b))
	}
	numbers := make([]int64, len(b)/8)
	for i := range numbers {
		numbers[i] = int64(binary.LittleEndian.Uint64(b[1+8*i:]))
	}
	return numbers, nil
}

// Put stores a record, or deletes it if the value is nil. It becomes
// durable at the next commit.
func Put(st *stores.Stores, key, value []byte) error {
	if !st.Writing.Load() {
		return stores.ErrReadOnly
	}
	return st.Meta.UpdateSmall(func(tx *metadata.Tx) error {
		if value == nil {
			tx.Delete(key)
		} else {
			tx.Put(key, value)
		}
		return nil
	})
}
