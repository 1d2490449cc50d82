package log

import (
	"slices"

	"github.com/ecfs/ecfs/array"
)

// MaxCopies keeps the anchor within its room in the label.
const MaxCopies = 128

// SetCopies sets how many copies new sets get.
func (l *Log) SetCopies(n int) { l.copies.Store(int32(min(max(n, 1), MaxCopies))) }

// Copies returns how many copies new sets get, where there are that many disks.
func (l *Log) Copies() int { return int(l.copies.Load()) }

// conditions are all that decides whether a set is where it should be.
type conditions struct {
	changes uint64
	copies  int
}

func (l *Log) conditions() conditions { return conditions{l.array.Changes(), l.Copies()} }

// A census is the disks that copies belong on.
type census struct {
	usable  map[array.DiskID]bool
	leaving map[array.DiskID]bool
	copies  int
}

func (l *Log) census() census {
	c := census{usable: map[array.DiskID]bool{}, leaving: map[array.DiskID]bool{}}
	for _, d := range l.array.Disks() {
		if d.Leaving {
			c.leaving[d.ID] = true
		} else if l.array.Online(d.ID) {
			c.usable[d.ID] = true
		}
	}
	c.copies = min(l.Copies(), len(c.usable))
	return c
}

type knownWidth struct {
	conditions
	width int
}

// Width returns how many copies a new set would get now. It takes no lock unless
// a disk has changed.
func (l *Log) Width() int {
	known := l.width.Load()
	if now := l.conditions(); known == nil || known.conditions != now {
		known = &knownWidth{now, max(1, l.census().copies)}
		l.width.Store(known)
	}
	return known.width
}

// MetBadCopy reports whether a read has had to turn from one copy to another.
func (l *Log) MetBadCopy() bool { return l.metBadCopy.Load() }

func (c census) whole(s span) bool {
	usable := 0
	for _, chunk := range s.chunks {
		if c.leaving[chunk.Disk] {
			return false
		}
		if c.usable[chunk.Disk] {
			usable++
		}
	}
	return usable >= c.copies
}

// mustMove reports whether the tail is unfit for more records. Unless thorough,
// it looks for a better place only when something has changed.
func (l *Log) mustMove(tail span, thorough bool) bool {
	if slices.ContainsFunc(tail.chunks, func(c array.Chunk) bool { return !l.array.Online(c.Disk) }) {
		return true
	}
	now := l.conditions()
	if now == l.checked && !thorough {
		return false
	}
	l.checked = now
	return !l.census().whole(tail)
}

// Whole reports whether every span has as many copies as the disks allow, and
// none on a disk that is leaving.
func (l *Log) Whole() bool {
	c := l.census()
	return !slices.ContainsFunc(l.snapshot().spans(), func(s span) bool { return s.unreadable || !c.whole(s) })
}

// Spare returns the online copies of the worst span, less one.
func (l *Log) Spare() int {
	spans := l.snapshot().spans()
	if len(spans) == 0 {
		return l.Width() - 1
	}
	worst := MaxCopies
	for _, s := range spans {
		if s.unreadable {
			return -1
		}
		worst = min(worst, len(l.onlineCopies(s)))
	}
	return worst - 1
}

// Holds reports whether the log has a chunk on a disk.
func (l *Log) Holds(d array.DiskID) bool {
	return slices.ContainsFunc(l.snapshot().spans(), func(s span) bool {
		return slices.ContainsFunc(s.chunks, func(c array.Chunk) bool { return c.Disk == d })
	})
}

// Sets returns, without locking, the sets that the log holds, and those of a
// checkpoint that is being written.
func (l *Log) Sets() (held, building int64) { return l.held.Load(), l.building.Load() }

// SetsFor returns how many sets messages of so many bytes fill, with their root.
func (l *Log) SetsFor(bytes int64) int64 {
	return bytes/int64(payloadIn(l.setBlocks-l.setBlocks/64-1)) + 1
}

// Usage is the size of the log, counting one copy.
type Usage struct {
	CheckpointSets, JournalSets   int64
	CheckpointBytes, JournalBytes int64
	Unreadable                    bool // a block is known to have no good copy
}

// Usage returns the size of the log.
func (l *Log) Usage() Usage {
	l.mu.Lock()
	defer l.mu.Unlock()
	u := Usage{CheckpointSets: int64(len(l.layout.checkpoint)), JournalSets: int64(len(l.layout.journal))}
	measure := func(spans []span) (bytes int64) {
		for i := range spans {
			bytes += int64(spans[i].end-spans[i].start) * blockBytes
			u.Unreadable = u.Unreadable || spans[i].unreadable
		}
		return bytes
	}
	u.CheckpointBytes, u.JournalBytes = measure(l.layout.checkpoint), measure(l.layout.journal)
	return u
}
