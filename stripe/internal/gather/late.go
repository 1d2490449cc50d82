package gather

import (
	"errors"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A lateRead is a piece that its reader did not wait for. Being late is often
// the first sign of a bad sector, so its outcome still matters.
type lateRead struct {
	segment.Transfer
	read   *diskRead
	stripe int // or inTrailer
	// faults counts the bad blocks among the bytes that came.
	faults func() int
}

const inTrailer = -1

// leaveBehind stops waiting for a piece that is still being read, and keeps it for
// checkLate.
func (g *Gather) leaveBehind(t *Task, p *Piece) {
	asked, owner := p.transfer(), &g.Seg.Slots[p.Slot]
	g.late = append(g.late, lateRead{Transfer: asked, read: p.read, stripe: t.Stripe, faults: func() int {
		if sums := owner.Table.Load(); sums != nil {
			return len(sums.Mismatches(asked.Offset, asked.Data))
		}
		return 0
	}})
}

// lateTable is for a copy of the owner's checksum table.
func lateTable(p *Piece, owner *segment.Slot) lateRead {
	return lateRead{Transfer: p.transfer(), read: p.read, stripe: inTrailer, faults: func() int {
		if segment.Checksums(p.Data).Hash() != owner.Hash {
			return 1
		}
		return 0
	}}
}

// abandoned lists the reads that a finished gather did not verify.
func (g *Gather) abandoned() []lateRead {
	for _, t := range g.Tasks {
		for _, pieces := range [][]*Piece{t.Wanted, t.helpers} {
			for _, p := range pieces {
				if p.State == inFlight {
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
func (r *readSet) checkLate(late []lateRead) {
	if len(late) == 0 {
		return
	}
	for _, l := range late {
		l.Buffer.Retain()
	}
	e, seg, wake := r.engine, r.Seg, r.wake
	go func() {
		for _, l := range late {
			for !l.read.done.Load() {
				<-wake
			}
			l.judge(e, seg)
			l.Buffer.Release()
		}
	}()
}

func (l lateRead) judge(e *Engine, seg *segment.Segment) {
	faults := 0
	switch err := l.read.err; {
	case errors.Is(err, array.ErrDiskGone) || errors.Is(err, array.ErrPending):
		return // The array has marked all that it had reason to.
	case err == nil:
		if faults = l.faults(); faults == 0 {
			return
		}
	}
	if !l.stillStored(e, seg) {
		return
	}
	chunk := seg.ChunkOf(l.Slot)
	for range faults {
		e.array.CountChecksumError(chunk.Disk)
	}
	e.array.MarkPending(chunk, l.Offset, int64(len(l.Data)))
}

// stillStored reports whether the place ought still to hold the bytes that were
// asked for. A mismatch proves nothing otherwise: the read has outlived its pin, so
// the chunk may have been reused, and readahead also covers dead stripes.
func (l lateRead) stillStored(e *Engine, seg *segment.Segment) (stored bool) {
	_ = e.meta.Read(func(tx *metadata.Tx) error {
		now := e.catalog.Peek(tx, seg.ID)
		stored = now != nil && l.Slot < len(now.Slots) && now.ChunkOf(l.Slot) == seg.ChunkOf(l.Slot) &&
			(l.stripe == inTrailer || slices.Contains(catalog.LiveStripes(tx, now), l.stripe))
		return nil
	})
	return stored && seg.Usable(e.array, l.Slot)
}
