// Package summary keeps what a mount, the status and the cleaner need to know of
// all segments, so that on a large array none of them has to walk every one.
//
// Each segment has an Entry, which follows from its record and its usage alone.
// The summary is the sum of the entries, and changes in the commit that changes them.
package summary

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/feature"
	"github.com/ecfs/ecfs/metadata"
)

// ErrWrong means that the summary disagrees with itself or with the segments.
var ErrWrong = errors.New("the summary of the segments is wrong")

// The kinds of record, which are the second byte of their keys.
const (
	kindReach = iota
	kindChunks
	kindTally
	kindFullness
	kindUnsettled
)

const (
	// Complete is the reach of a summary that covers every segment, present and future.
	Complete = math.MaxUint64

	chunksPerBitmap = 2048
	fullnessClasses = 256
)

func prefix(kind byte) []byte { return []byte{byte(metadata.TableSummary), kind} }

// Begin starts an empty summary. The table must hold nothing of an earlier one.
func Begin(tx *metadata.Tx) {
	// A build that would change segments and leave the summary behind must refuse the array.
	tx.Require(feature.SegmentSummary)
	SetReach(tx, 0)
}

// Reach returns the ID below which segments are summarised, if there is a summary.
func Reach(tx *metadata.Tx) (reach uint64, exists bool) {
	value, ok := tx.Get(prefix(kindReach))
	if !ok || len(value) != 8 {
		return 0, false
	}
	return binary.LittleEndian.Uint64(value), true
}

// SetReach records that the segments below an ID are summarised.
func SetReach(tx *metadata.Tx, reach uint64) {
	tx.Put(prefix(kindReach), binary.LittleEndian.AppendUint64(nil, reach))
}

// Discard ends the summary. Its other records mean nothing from then on.
func Discard(tx *metadata.Tx) { tx.Delete(prefix(kindReach)) }

// Empty reports whether the table holds no record at all.
func Empty(tx *metadata.Tx) bool {
	key, _, ok := tx.Ceiling(prefix(kindReach)[:1])
	return !ok || metadata.Table(key[0]) != metadata.TableSummary
}

// Clear deletes up to limit records of a discarded summary.
func Clear(tx *metadata.Tx, limit int) {
	var doomed [][]byte
	tx.Scan(nil, prefix(kindReach)[:1], func(key, _ []byte) bool {
		doomed = append(doomed, bytes.Clone(key))
		return len(doomed) < limit
	})
	for _, key := range doomed {
		tx.Delete(key)
	}
}

// A Slot is one of a segment's chunks.
type Slot struct {
	Chunk   array.Chunk
	Missing bool // its disk was away for some of the writes
}

// An Entry is what one segment adds to the summary. One without slots adds nothing.
type Entry struct {
	ID      uint64
	Profile uint32
	Slots   []Slot
	// A settled segment is sealed and in use. The others are few, and are only listed.
	Settled     bool
	Live, Bytes int64
}

// listing is the key under which the segment is listed.
func (e Entry) listing() []byte {
	if !e.Settled {
		return binary.BigEndian.AppendUint64(prefix(kindUnsettled), e.ID)
	}
	class := (min(e.Live, e.Bytes)*fullnessClasses - 1) / e.Bytes
	return binary.BigEndian.AppendUint64(append(prefix(kindFullness), byte(class)), e.ID)
}

// Unsettled lists the segments that are open, or that no file uses.
func Unsettled(tx *metadata.Tx) (ids []uint64) {
	tx.Scan(nil, prefix(kindUnsettled), func(key, _ []byte) bool {
		if len(key) == 2+8 {
			ids = append(ids, binary.BigEndian.Uint64(key[2:]))
		}
		return true
	})
	return ids
}

// ByFullness lists up to limit settled segments, emptiest first to within 1/256,
// as far as those that are at most this full. It starts at a cursor, or at the
// beginning if that is nil. The next cursor is nil at the end.
func ByFullness(tx *metadata.Tx, cursor []byte, fullest float64, limit int) (ids []uint64, next []byte) {
	tx.Scan(cursor, prefix(kindFullness), func(key, _ []byte) bool {
		switch {
		case len(key) != 3+8:
		case float64(key[2]) >= fullest*fullnessClasses:
			return false
		case len(ids) == limit:
			next = bytes.Clone(key)
		default:
			ids = append(ids, binary.BigEndian.Uint64(key[3:]))
		}
		return next == nil
	})
	return ids, next
}
