package extent

import (
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// Preload looks up the records that unmapping a range would change, for at most
// limit extents. After the transaction's first change, reading their pages would
// keep everybody waiting.
func (m *Mapper) Preload(tx *metadata.Tx, ino uint64, off, end int64, limit int) {
	if !tx.Restartable() {
		return
	}
	List(tx, ino, off, func(e Extent) bool {
		if e.FileOffset >= end {
			return false
		}
		m.preloadStored(tx, ino, e)
		limit--
		return limit > 0
	})
}

func (m *Mapper) preloadStored(tx *metadata.Tx, ino uint64, e Extent) {
	if !tx.Restartable() || !m.segments.Exists(tx, e.Segment) {
		return
	}
	var key keys.Buffer
	tx.Get(ReferenceKey(&key, ino, e))
	if UsageOf(tx, e.Segment).Shared() {
		tx.Floor(key.Within(metadata.TableShares, e.Segment, e.Offset))
	}
}
