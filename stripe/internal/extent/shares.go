package extent

import (
	"bytes"
	"encoding/binary"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// A share is a range that more than one extent names. Its key holds the segment
// and the range's start. Shares do not overlap.
//
//	0        4                        12
//	| length | extents beyond the first |
type share struct {
	byterange.Range
	others uint64
}

func decodeShare(key, value []byte) (share, bool) {
	from, ok := keys.PlaceOfKey(key)
	if !ok || len(value) != 12 {
		return share{}, false
	}
	sh := share{byterange.Range{From: from, To: from + int64(binary.LittleEndian.Uint32(value))}, binary.LittleEndian.Uint64(value[4:])}
	return sh, sh.To > sh.From && sh.others > 0
}

func putShare(tx *metadata.Tx, id keys.SegmentID, sh share) {
	var key keys.Buffer
	var value [12]byte
	switch {
	case sh.To <= sh.From:
	case sh.others == 0:
		tx.Delete(key.Within(metadata.TableShares, id, sh.From))
	default:
		binary.LittleEndian.PutUint32(value[:], uint32(sh.To-sh.From))
		binary.LittleEndian.PutUint64(value[4:], sh.others)
		tx.Put(key.Within(metadata.TableShares, id, sh.From), value[:])
	}
}

// isolateShares returns the shares inside r. One that straddles an end of r is split
// first, and its outer part recorded. The caller must put each of the returned
// shares back.
func isolateShares(tx *metadata.Tx, id keys.SegmentID, r byterange.Range) []share {
	var buffer keys.Buffer
	start := buffer.Within(metadata.TableShares, id, r.From)
	prefix := start[:keys.SegmentKeyLength]
	if key, _, ok := tx.Floor(start); ok && bytes.HasPrefix(key, prefix) {
		start = bytes.Clone(key)
	}
	var found []share
	tx.Scan(start, prefix, func(key, value []byte) bool {
		sh, ok := decodeShare(key, value)
		if ok && sh.To > r.From && sh.From < r.To {
			found = append(found, sh)
		}
		return !ok || sh.From < r.To
	})
	for i, sh := range found {
		putShare(tx, id, share{byterange.Range{From: sh.From, To: r.From}, sh.others})
		putShare(tx, id, share{byterange.Range{From: r.To, To: sh.To}, sh.others})
		found[i].Range = byterange.Range{From: max(sh.From, r.From), To: min(sh.To, r.To)}
	}
	return found
}
