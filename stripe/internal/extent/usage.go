package extent

import (
	"encoding/binary"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// Usage counts a segment's bytes that extents name. The two figures differ
// only where files share bytes. A segment with none has no record.
//
//	0      8            16
//	| live | referenced |
type Usage struct {
	Live       int64 // each byte once
	Referenced int64 // each byte once for every extent that names it
}

// Shared reports whether several extents name some byte.
func (u Usage) Shared() bool { return u.Live != u.Referenced }

func UsageOf(tx *metadata.Tx, id keys.SegmentID) Usage {
	var key keys.Buffer
	value, ok := tx.Get(key.Segment(metadata.TableUsage, id))
	if !ok || len(value) != 16 {
		return Usage{}
	}
	return Usage{Live: int64(binary.LittleEndian.Uint64(value)), Referenced: int64(binary.LittleEndian.Uint64(value[8:]))}
}

// setUsage records a segment's new usage, and tells the catalog.
func (m *Mapper) setUsage(tx *metadata.Tx, id keys.SegmentID, old, now Usage) {
	var key keys.Buffer
	unused := now.Referenced <= 0
	m.segments.UsageChanged(tx, id, now.Live-old.Live, unused)
	if unused {
		tx.Delete(key.Segment(metadata.TableUsage, id))
		return
	}
	var value [16]byte
	binary.LittleEndian.PutUint64(value[:], uint64(now.Live))
	binary.LittleEndian.PutUint64(value[8:], uint64(now.Referenced))
	tx.Put(key.Segment(metadata.TableUsage, id), value[:])
}

// occupy counts the first extent to name r.
func (m *Mapper) occupy(tx *metadata.Tx, id keys.SegmentID, r byterange.Range) {
	old := UsageOf(tx, id)
	m.setUsage(tx, id, old, Usage{Live: old.Live + r.To - r.From, Referenced: old.Referenced + r.To - r.From})
}

// addSharer counts one more extent that names r, which is live.
func (m *Mapper) addSharer(tx *metadata.Tx, id keys.SegmentID, r byterange.Range) {
	if !m.segments.Exists(tx, id) {
		return
	}
	from := r.From
	for _, sh := range isolateShares(tx, id, r) {
		putShare(tx, id, share{byterange.Range{From: from, To: sh.From}, 1})
		putShare(tx, id, share{sh.Range, sh.others + 1})
		from = sh.To
	}
	putShare(tx, id, share{byterange.Range{From: from, To: r.To}, 1})
	old := UsageOf(tx, id)
	m.setUsage(tx, id, old, Usage{Live: old.Live, Referenced: old.Referenced + r.To - r.From})
}

// release counts one extent fewer that names r.
func (m *Mapper) release(tx *metadata.Tx, id keys.SegmentID, r byterange.Range) {
	if !m.segments.Exists(tx, id) {
		return
	}
	old, died := UsageOf(tx, id), r.To-r.From
	if old.Shared() {
		for _, sh := range isolateShares(tx, id, r) {
			putShare(tx, id, share{sh.Range, sh.others - 1})
			died -= sh.To - sh.From
		}
	}
	m.setUsage(tx, id, old, Usage{Live: old.Live - died, Referenced: old.Referenced - (r.To - r.From)})
}
