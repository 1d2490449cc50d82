package appender

import (
	"time"

	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// sizes are the thresholds for the files of one profile. They shrink with its segments.
type sizes struct {
	small int64 // a file that has grown by less stays among the others
	long  int64 // a piece of this length is worth the seek to it
	fast  int64 // so much between two commits is worth the seeks of a head
}

func sizesFor(p *segment.Profile) sizes {
	return sizes{
		small: min(1<<20, p.SegmentBytes/16),
		long:  min(16<<20, p.SegmentBytes/4),
		fast:  max(min(4<<20, p.SegmentBytes/8), 2*p.StripeBytes),
	}
}

// A moment tells when a write came, by three clocks.
type moment struct {
	writes  uint64 // to all files so far
	commits uint64
	time    time.Time
}

// A grower follows the writes to one file, to learn whether it keeps growing.
type grower struct {
	end      int64 // of the furthest write in order
	strayEnd int64 // of the last write that was out of order
	grown    int64
	piece    int64 // written since another file last came between
	breaks   int   // by other files, since the last long piece

	last  moment
	pause uint64 // the most writes by others that have lately come between two of its own

	commits     int // that have come between its writes
	sinceCommit int64
	pace        int64 // its usual bytes between two commits

	own *ownHead
}

const (
	// The kernel may reorder writes of at least kernelWrite, by up to reorderReach.
	kernelWrite  = 128 << 10
	reorderReach = 8 << 20
	// A file that has not been written for so long has stopped growing.
	idleAfter = 10 * time.Second
)

// follow notes a write, and reports whether it continues the file's growth.
func (g *grower) follow(offset, length int64, now moment, size sizes) bool {
	end := offset + length
	if !g.continues(offset, length, size) {
		if offset != g.strayEnd {
			g.strayEnd = end
			return false
		}
		// Two writes in order elsewhere in the file start afresh.
		g.end, g.grown = offset, 0
	}
	g.grown += min(length, max(0, end-g.end))
	g.end = max(g.end, end)
	g.notePieces(length, now.writes-g.last.writes, size)
	g.notePace(length, now.commits != g.last.commits)
	g.last = now
	return true
}

func (g *grower) continues(offset, length int64, size sizes) bool {
	if length >= kernelWrite && max(offset-g.end, g.end-offset) <= min(reorderReach, size.long) {
		return true
	}
	// A log may write its last block again, or skip to the next.
	return offset+length > g.end && offset <= g.end+segment.BlockSize
}

func (g *grower) notePieces(length int64, pause uint64, size sizes) {
	if g.pause = max(pause, g.pause-g.pause/64); pause > 1 {
		g.piece = 0
		g.breaks++
	}
	if g.piece += length; g.piece >= size.long {
		g.breaks = 0
	}
}

func (g *grower) notePace(length int64, committed bool) {
	if committed {
		// The time before the first commit may have been any part of the usual.
		if g.commits++; g.commits <= 2 {
			g.pace = g.sinceCommit
		}
		g.pace, g.sinceCommit = (g.pace+g.sinceCommit)/2, 0
	}
	g.sinceCommit += length
}

// scattered reports whether the file is past small, and others keep cutting it up.
// One that is written alone needs no head, since it lies in one piece anyway.
func (g *grower) scattered(size sizes) bool { return g.grown > size.small && g.breaks >= 2 }

// writesAtLeast reports whether the file gains so much between commits, as far as is known.
func (g *grower) writesAtLeast(bytes int64) bool {
	return g.commits < 2 || max(g.pace, g.sinceCommit) >= bytes
}

// stopped reports whether the file has been left for much longer than is usual for it.
func (g *grower) stopped(now moment) bool {
	return now.writes-g.last.writes > 4*g.pause+16 || now.time.Sub(g.last.time) >= idleAfter
}

// A growerTable remembers the files that were written lately, in two generations.
type growerTable struct{ young, old map[uint64]*grower }

const growersInGeneration = 1024

// get returns a file's grower. A new one expects its first write at offset.
func (t *growerTable) get(ino uint64, offset int64, now moment) *grower {
	if g := t.young[ino]; g != nil {
		return g
	}
	g := t.old[ino]
	if g == nil {
		g = &grower{end: offset, strayEnd: -1, last: now}
	}
	if t.young == nil || len(t.young) >= growersInGeneration {
		t.age()
	}
	t.young[ino] = g
	return g
}

// age forgets the old generation, but for the files that own a head.
func (t *growerTable) age() {
	owners := map[uint64]*grower{}
	for ino, g := range t.old {
		if g.own != nil {
			owners[ino] = g
		}
	}
	t.young, t.old = owners, t.young
}
