package extent

import (
	"sort"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// A Relocation says that a range of one segment has been copied to another place.
type Relocation struct {
	Old byterange.Range
	New Run

	// How far into Old the extents remapped so far reach. Extents are remapped in
	// the order of their offsets, so one that starts before this shares its bytes.
	usedTo int64
}

// Remap points the extents that still name relocated bytes of a segment at the
// copies, where accept agrees. The relocations are in the order of their Old
// ranges, and accept is given an index into them. Shared bytes stay shared.
func (m *Mapper) Remap(tx *metadata.Tx, id keys.SegmentID, relocations []Relocation, accept func(ino uint64, relocation int) bool) {
	var references []Reference
	ScanOverlapping(tx, id, relocations[0].Old.From, func(r Reference) bool {
		references = append(references, r)
		return r.Offset < relocations[len(relocations)-1].Old.To
	})
	for _, r := range references {
		first := sort.Search(len(relocations), func(i int) bool { return relocations[i].Old.To > r.Offset })
		for i := first; i < len(relocations) && relocations[i].Old.From < r.Stored().To; i++ {
			if accept(r.Ino, i) {
				m.remapPart(tx, r, &relocations[i])
			}
		}
	}
}

// remapPart remaps the part of one extent that a relocation covers.
func (m *Mapper) remapPart(tx *metadata.Tx, r Reference, rel *Relocation) {
	from, to := max(r.Offset, rel.Old.From), min(r.Stored().To, rel.Old.To)
	part := r.Clip(r.FileOffsetAt(from), r.FileOffsetAt(to))
	current, ok := Floor(tx, r.Ino, part.FileOffset)
	if !ok || current.Clip(part.FileOffset, part.End()) != part {
		return
	}
	ed := edit{Mapper: m, tx: tx, ino: r.Ino}
	ed.remove(current, part.FileOffset, part.End())
	shift := rel.New.From - rel.Old.From
	part.Segment, part.Offset = rel.New.Segment, from+shift
	ed.insert(part)
	// The bytes that follow in the file may have been remapped first.
	ed.joinAt(part.End())
	if shared := min(to, rel.usedTo); shared > from {
		m.addSharer(tx, part.Segment, byterange.Range{From: from + shift, To: shared + shift})
		from = shared
	}
	if to > from {
		m.occupy(tx, part.Segment, byterange.Range{From: from + shift, To: to + shift})
		rel.usedTo = to
	}
}
