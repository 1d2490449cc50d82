package extent

import (
	"math"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// segmentSet is what a Mapper needs of the catalog of segments.
type segmentSet interface {
	// Exists reports whether a segment has a valid record, or is being written.
	Exists(tx *metadata.Tx, id keys.SegmentID) bool
	// UsageChanged tells by how much a segment's live bytes grew, and whether no
	// extent names it any more.
	UsageChanged(tx *metadata.Tx, id keys.SegmentID, grew int64, unused bool)
}

// A Mapper changes extents, and keeps references, shares and usage in step. It
// has no state of its own: the caller's transaction is all that guards it.
type Mapper struct{ segments segmentSet }

// NewMapper returns a Mapper that reports changes in usage to segments.
func NewMapper(segments segmentSet) *Mapper { return &Mapper{segments: segments} }

// A Run is consecutive bytes in one segment.
type Run struct {
	Segment keys.SegmentID
	byterange.Range
}

// Map makes newly stored runs the file's bytes at off, in place of what was
// there. It returns by how much the file's mapped bytes grew.
func (m *Mapper) Map(tx *metadata.Tx, ino uint64, off int64, runs []Run) (grew int64) {
	end := off
	for _, run := range runs {
		end = extentOver(run.Segment, run.Range, end).End()
	}
	m.Preload(tx, ino, off, end, keys.RecordsPerStep)
	if len(runs) > 0 {
		m.preloadStored(tx, ino, extentOver(runs[0].Segment, runs[0].Range, off))
	}
	ed := edit{Mapper: m, tx: tx, ino: ino}
	ed.punch(off, end, math.MaxInt)
	for _, run := range runs {
		e := extentOver(run.Segment, run.Range, off)
		ed.insert(e)
		m.occupy(tx, e.Segment, e.Stored())
		off = e.End()
	}
	tx.ForbidRestart() // the caller counts the runs as mapped, even if there were none
	return ed.grew
}

// Unmap makes a hole from off up to end, but stops after limit extents. It
// returns how far it came, and the bytes that the file no longer maps.
func (m *Mapper) Unmap(tx *metadata.Tx, ino uint64, off, end int64, limit int) (next, freed int64) {
	m.Preload(tx, ino, off, end, limit)
	ed := edit{Mapper: m, tx: tx, ino: ino}
	next = ed.punch(off, end, limit)
	return next, -ed.grew
}

// Share makes a range of dst name the same stored bytes as one of src, holes
// included. It stops after about limit extents, and returns how far it came.
// The two ranges must not overlap in one file.
func (m *Mapper) Share(tx *metadata.Tx, src uint64, srcOff int64, dst uint64, dstOff, length int64, limit int) (done, grew int64) {
	limit = max(limit, 1)
	m.Preload(tx, src, srcOff, srcOff+length, limit)
	m.Preload(tx, dst, dstOff, dstOff+length, limit)
	var shared []Extent
	List(tx, src, srcOff, func(e Extent) bool {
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
	ed := edit{Mapper: m, tx: tx, ino: dst}
	done = ed.punch(dstOff, dstOff+length, limit) - dstOff
	for _, e := range shared {
		if e = e.Clip(srcOff, srcOff+done); e.Length <= 0 {
			break
		}
		e.FileOffset += dstOff - srcOff
		ed.insert(e)
		m.addSharer(tx, e.Segment, e.Stored())
	}
	return done, ed.grew
}
