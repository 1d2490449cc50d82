package defrag

import (
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// Costs are counted in the bytes that a disk could have transferred instead.
const (
	seekCost = 1500 << 10
	// On any disk an extent takes a request, and two records in the metadata.
	extentCost = 4 << 10
	// No smaller excess is worth a rewrite, however short the file.
	leastExcess = 1 << 20
)

// A meter works out what reading a file's pieces in order would cost, beyond what
// it would if they had been written in one go. That difference is the excess.
type meter struct {
	rotational bool
	// Bytes of different profiles never share a segment, so each is measured apart.
	paths map[*segment.Profile]*readPath
	bytes int64
}

// A readPath follows a reader through the segments of one profile.
type readPath struct {
	last    extent.Extent
	bytes   int64
	inOrder int64 // bytes since the last jump
	left    map[keys.SegmentID]departure

	excess, dearestJump int64
}

// A departure is where a reader last left a segment.
type departure struct {
	stored int64 // the offset in the segment
	after  int64 // so many bytes of its path
}

func (m *meter) add(p piece) {
	if m.paths == nil {
		m.paths = map[*segment.Profile]*readPath{}
	}
	path := m.paths[p.profile]
	if path == nil {
		path = &readPath{left: map[keys.SegmentID]departure{}}
		m.paths[p.profile] = path
	}
	// Even a fresh file goes on elsewhere when its segment is full.
	if path.bytes > 0 && path.last.Stored().To < p.profile.SegmentBytes {
		if path.last.End() == p.FileOffset {
			path.excess += extentCost
		}
		if m.rotational {
			path.jumpTo(p)
		}
	}
	m.bytes += p.Length
	path.last, path.bytes, path.inOrder = p.Extent, path.bytes+p.Length, path.inOrder+p.Length
	path.left[p.Segment] = departure{p.Stored().To, path.bytes}
}

// jumpTo charges for bringing the heads of hard disks to p.
func (path *readPath) jumpTo(p piece) {
	cell := int64(p.profile.Cell)
	cost := seekCost * min((p.Length+cell-1)/cell, int64(p.profile.Code.Disks()))
	// Readahead carries on through a segment that supplies a quarter of the bytes,
	// and a disk passes over a short gap sooner than it seeks.
	if left, ok := path.left[p.Segment]; ok && p.Offset >= left.stored && path.bytes-left.after <= 3*p.Length {
		cost = min(cost, p.Offset-left.stored)
	}
	if cost == 0 {
		return
	}
	// A rewrite on a full array can promise no runs longer than half a segment.
	if path.inOrder < p.profile.SegmentBytes/2 {
		path.excess, path.dearestJump = path.excess+cost, max(path.dearestJump, cost)
	}
	path.inOrder = 0
}

// excess forgives one jump, since a rewrite may itself be interrupted once.
func (m *meter) excess() (excess int64) {
	for _, path := range m.paths {
		excess += path.excess - path.dearestJump
	}
	return excess
}

// scattered reports whether a rewrite would make reading faster by over an eighth.
func (m *meter) scattered() bool { return m.excess() >= max(leastExcess, m.bytes/8) }
