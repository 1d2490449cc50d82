package stripe

import (
	"bytes"
	"encoding/binary"

	"github.com/ecfs/ecfs/metadata"
)

// usage counts a segment's bytes that extents name. The two figures differ
// only where files share bytes. A segment with none has no record.
//
//	0      8            16
//	| live | referenced |
type usage struct {
	live       int64 // each byte once
	referenced int64 // each byte once for every extent that names it
}

func (u usage) shared() bool { return u.live != u.referenced }

func getUsage(tx *metadata.Tx, id SegmentID) usage {
	var key keyBuffer
	value, ok := tx.Get(key.segment(metadata.TableUsage, id))
	if !ok || len(value) != 16 {
		return usage{}
	}
	return usage{live: int64(binary.LittleEndian.Uint64(value)), referenced: int64(binary.LittleEndian.Uint64(value[8:]))}
}

// setUsage records a segment's new usage, and keeps the totals in step.
func (s *Store) setUsage(tx *metadata.Tx, seg *segment, old, now usage) {
	var key keyBuffer
	seg.profile.live.Add(now.live - old.live)
	if now.referenced <= 0 {
		tx.Delete(key.segment(metadata.TableUsage, seg.id))
		s.noteEmptied(seg.id)
		return
	}
	var value [16]byte
	binary.LittleEndian.PutUint64(value[:], uint64(now.live))
	binary.LittleEndian.PutUint64(value[8:], uint64(now.referenced))
	tx.Put(key.segment(metadata.TableUsage, seg.id), value[:])
}

// noteEmptied has a later commit free the segment, if it is then dead.
func (s *Store) noteEmptied(id SegmentID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.emptied[id] = struct{}{}
}

// occupy counts the first extent to name r.
func (s *Store) occupy(tx *metadata.Tx, seg *segment, r Range) {
	old := getUsage(tx, seg.id)
	s.setUsage(tx, seg, old, usage{live: old.live + r.To - r.From, referenced: old.referenced + r.To - r.From})
}

// share counts one more extent that names r, which is live.
func (s *Store) share(tx *metadata.Tx, id SegmentID, r Range) {
	seg := s.segment(tx, id)
	if seg == nil {
		return
	}
	from := r.From
	for _, sh := range isolateShares(tx, id, r) {
		putShare(tx, id, share{Range{from, sh.From}, 1})
		putShare(tx, id, share{sh.Range, sh.others + 1})
		from = sh.To
	}
	putShare(tx, id, share{Range{from, r.To}, 1})
	old := getUsage(tx, id)
	s.setUsage(tx, seg, old, usage{live: old.live, referenced: old.referenced + r.To - r.From})
}

// release counts one extent fewer that names r.
func (s *Store) release(tx *metadata.Tx, id SegmentID, r Range) {
	seg := s.segment(tx, id)
	if seg == nil {
		return
	}
	old, died := getUsage(tx, id), r.To-r.From
	if old.shared() {
		for _, sh := range isolateShares(tx, id, r) {
			putShare(tx, id, share{sh.Range, sh.others - 1})
			died -= sh.To - sh.From
		}
	}
	s.setUsage(tx, seg, old, usage{live: old.live - died, referenced: old.referenced - (r.To - r.From)})
}

// A share is a range that more than one extent names. Its key holds the segment
// and the range's start. Shares do not overlap.
//
//	0        4                        12
//	| length | extents beyond the first |
type share struct {
	Range
	others uint64
}

func decodeShare(key, value []byte) (share, bool) {
	from, ok := placeOfKey(key)
	if !ok || len(value) != 12 {
		return share{}, false
	}
	sh := share{Range{from, from + int64(binary.LittleEndian.Uint32(value))}, binary.LittleEndian.Uint64(value[4:])}
	return sh, sh.To > sh.From && sh.others > 0
}

func putShare(tx *metadata.Tx, id SegmentID, sh share) {
	var key keyBuffer
	var value [12]byte
	switch {
	case sh.To <= sh.From:
	case sh.others == 0:
		tx.Delete(key.within(metadata.TableShares, id, sh.From))
	default:
		binary.LittleEndian.PutUint32(value[:], uint32(sh.To-sh.From))
		binary.LittleEndian.PutUint64(value[4:], sh.others)
		tx.Put(key.within(metadata.TableShares, id, sh.From), value[:])
	}
}

// isolateShares returns the shares inside r, after recording apart whatever
// of them lies outside it. The caller puts each one back.
func isolateShares(tx *metadata.Tx, id SegmentID, r Range) []share {
	var buffer keyBuffer
	start := buffer.within(metadata.TableShares, id, r.From)
	prefix := start[:segmentKeyLength]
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
		putShare(tx, id, share{Range{sh.From, r.From}, sh.others})
		putShare(tx, id, share{Range{r.To, sh.To}, sh.others})
		found[i].Range = Range{max(sh.From, r.From), min(sh.To, r.To)}
	}
	return found
}
