package stripe

import (
	"errors"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

// A lateRead is a piece that its reader did not wait for. Being late is often
// the first sign of a bad sector, so its outcome still matters.
type lateRead struct {
	transfer
	read   *read
	stripe int // or inTrailer
	// faults counts the bad blocks among the bytes that came.
	faults func() int
}

const inTrailer = -1

// leaveBehind keeps a piece that is still being read for checkLate.
func (g *gather) leaveBehind(t *task, p *piece) {
	asked, owner := p.transfer(), &g.seg.slots[p.slot]
	g.late = append(g.late, lateRead{transfer: asked, read: p.read, stripe: t.stripe, faults: func() int {
		if sums := owner.table.Load(); sums != nil {
			return len(sums.mismatches(asked.offset, asked.data))
		}
		return 0
	}})
}

// lateTable is for a copy of the owner's checksum table.
func lateTable(p *piece, owner *slot) lateRead {
	return lateRead{transfer: p.transfer(), read: p.read, stripe: inTrailer, faults: func() int {
		if table(p.data).hash() != owner.hash {
			return 1
		}
		return 0
	}}
}

// abandoned lists the reads that a finished gather did not verify.
func (g *gather) abandoned() []lateRead {
	for _, t := range g.tasks {
		for _, pieces := range [][]*piece{t.wanted, t.helpers} {
			for _, p := range pieces {
				if p.state == reading {
					g.leaveBehind(t, p)
				}
			}
		}
	}
	return g.late
}

// checkLate verifies late reads as they end, and marks the bad ones as pending,
// which has them rewritten. It takes over r, and does not wait. Closing the
// array ends the reads, and with them the check.
func (r *reads) checkLate(late []lateRead) {
	if len(late) == 0 {
		return
	}
	for _, l := range late {
		l.buffer.Retain()
	}
	s, seg, wake := r.store, r.seg, r.wake
	go func() {
		for _, l := range late {
			for !l.read.done.Load() {
				<-wake
			}
			l.judge(s, seg)
			l.buffer.Release()
		}
	}()
}

func (l lateRead) judge(s *Store, seg *segment) {
	faults := 0
	switch err := l.read.err; {
	case errors.Is(err, array.ErrDiskGone) || errors.Is(err, array.ErrPending):
		return // The array has marked all that it had reason to.
	case err == nil:
		if faults = l.faults(); faults == 0 {
			return
		}
	}
	if !l.stillStored(s, seg) {
		return
	}
	chunk := seg.chunkOf(l.slot)
	for range faults {
		s.array.CountChecksumError(chunk.Disk)
	}
	s.array.MarkPending(chunk, l.offset, int64(len(l.data)))
}

// stillStored reports whether the place ought to hold the bytes that were asked
// for. Nothing kept its chunk from reuse, and readahead also covers dead stripes.
func (l lateRead) stillStored(s *Store, seg *segment) (stored bool) {
	_ = s.meta.View(func(tx *metadata.Tx) error {
		now := s.peek(tx, seg.id)
		stored = now != nil && l.slot < len(now.slots) && now.chunkOf(l.slot) == seg.chunkOf(l.slot) &&
			(l.stripe == inTrailer || slices.Contains(liveStripes(tx, now), l.stripe))
		return nil
	})
	return stored && s.usable(seg, l.slot)
}
