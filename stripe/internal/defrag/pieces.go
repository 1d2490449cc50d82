package defrag

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

const (
	// piecesPerStep bounds how long a step holds the metadata's lock, and its pin.
	piecesPerStep = 1024
	// endOfFile is the offset of the extent after a file's last.
	endOfFile = math.MaxInt64
)

// A piece is an extent, or as much of it as lies in the range that was listed.
type piece struct {
	extent.Extent
	profile  *segment.Profile
	whole    byterange.Range // the stored range of the entire extent
	shared   bool            // its segment has bytes that several extents name
	anchored bool            // see anchor
}

// listPieces returns the first pieces of a range, and the offset of the mapped byte
// after them. It leaves invalid extents out.
func listPieces(tx *metadata.Tx, c *catalog.Catalog, ino uint64, r byterange.Range) (pieces []piece, next int64) {
	type source struct {
		seg    *segment.Segment
		shared bool
	}
	sources, seen := map[keys.SegmentID]source{}, 0
	next = endOfFile
	extent.List(tx, ino, r.From, func(e extent.Extent) bool {
		if seen++; seen > piecesPerStep || e.FileOffset >= r.To {
			next = e.FileOffset
			return false
		}
		from, known := sources[e.Segment]
		if !known {
			from = source{c.Peek(tx, e.Segment), extent.UsageOf(tx, e.Segment).Shared()}
			sources[e.Segment] = from
		}
		if from.seg != nil && e.Stored().To <= from.seg.Written() {
			pieces = append(pieces, piece{Extent: e.Clip(r.From, r.To), profile: from.seg.Profile, whole: e.Stored(), shared: from.shared})
		}
		if e.End() > r.To {
			next = r.To
		}
		return next == endOfFile
	})
	return pieces, next
}

// movable is listPieces without those that are anchored.
func (d *Defragmenter) movable(ino uint64, r byterange.Range) (pieces []piece, next int64, err error) {
	err = d.Meta.Read(func(tx *metadata.Tx) error {
		pieces, next = listPieces(tx, d.Catalog, ino, r)
		return nil
	})
	bySegment := map[keys.SegmentID][]*piece{}
	for i := range pieces {
		if p := &pieces[i]; p.shared {
			bySegment[p.Segment] = append(bySegment[p.Segment], p)
		}
	}
	for _, shared := range bySegment {
		err = cmp.Or(err, d.Meta.View(func(tx *metadata.Tx) error {
			anchor(tx, ino, shared)
			return nil
		}))
	}
	return slices.DeleteFunc(pieces, func(p piece) bool { return p.anchored }), next, err
}

// anchor marks those of a file's pieces in one segment that must stay where they are.
//
// Shared bytes can lie in the order of only one of their owners, and without a rule
// each would pull them back for ever. So a file never cuts the extent of one that
// has precedence, and bytes that a file holds twice follow the earlier place.
func anchor(tx *metadata.Tx, ino uint64, pieces []*piece) {
	slices.SortFunc(pieces, func(a, b *piece) int { return cmp.Compare(a.Offset, b.Offset) })
	var longest int64
	for _, p := range pieces {
		longest = max(longest, p.Length)
	}
	own, precedes := precedenceOf(tx, ino), map[uint64]bool{}
	holds := func(r extent.Reference, p *piece) bool {
		if r.Ino == ino {
			return r.End() <= p.FileOffset
		}
		if r.Offset >= p.whole.From && r.Stored().To <= p.whole.To {
			return false
		}
		if _, known := precedes[r.Ino]; !known {
			precedes[r.Ino] = precedenceOf(tx, r.Ino).Compare(own) < 0
		}
		return precedes[r.Ino]
	}
	extent.ScanOverlapping(tx, pieces[0].Segment, pieces[0].Offset, func(r extent.Reference) bool {
		first := sort.Search(len(pieces), func(i int) bool { return pieces[i].Offset+longest > r.Offset })
		for _, p := range pieces[first:] {
			if p.Offset >= r.Stored().To {
				break
			}
			p.anchored = p.anchored || p.Stored().To > r.Offset && holds(r, p)
		}
		return first < len(pieces)
	})
}

// A Precedence decides in whose order shared bytes lie. The file that was modified
// last comes first, so one that is in use wins over its older copies.
type Precedence struct {
	Ino      uint64
	modified metadata.Timestamp
}

func precedenceOf(tx *metadata.Tx, ino uint64) Precedence {
	if inode, err := tx.Inode(ino); err == nil && inode.Links > 0 {
		return Precedence{ino, inode.Mtime}
	}
	return Precedence{ino, metadata.Timestamp{Sec: math.MinInt64}}
}

// Compare is negative if p comes before other.
func (p Precedence) Compare(other Precedence) int {
	return cmp.Or(cmp.Compare(other.modified.Sec, p.modified.Sec), cmp.Compare(other.modified.Nsec, p.modified.Nsec), cmp.Compare(p.Ino, other.Ino))
}
