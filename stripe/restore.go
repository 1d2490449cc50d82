package stripe

import (
	"context"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
)

// Restore writes the given slots of a segment, each into its own chunk or into
// a new one, which the store then owns whatever happens. A slot that is whole is
// copied, and the others are decoded by the cheapest plan. The result is
// recorded by the next commit.
func (s *Store) Restore(ctx context.Context, of Segment, targets map[int]array.Chunk) (Report, error) {
	return s.restoreSegment(ctx, of, targets, false)
}

// RestoreWhole is Restore, but where that would write zeros for what cannot be
// decoded, it keeps the segment's record and fails with ErrDamaged.
func (s *Store) RestoreWhole(ctx context.Context, of Segment, targets map[int]array.Chunk) (Report, error) {
	return s.restoreSegment(ctx, of, targets, true)
}

func (s *Store) restoreSegment(ctx context.Context, of Segment, targets map[int]array.Chunk, whole bool) (Report, error) {
	var fresh []array.Chunk
	for slot, chunk := range targets {
		if slot < 0 || slot >= len(of.Slots) || chunk != of.Slots[slot].Chunk {
			fresh = append(fresh, chunk)
		}
	}
	var report Report
	var met flaws
	err := s.changing(ctx, of.ID, func() error {
		return s.visiting(of.ID, func(v visit) (err error) {
			if err = v.seg.unchangedSince(of, targets); err != nil {
				return err
			}
			if met, err = s.restore(ctx, v, targets, whole, &report); err == nil {
				fresh = nil
			}
			return err
		})
	})
	s.array.Release(fresh...)
	switch {
	case err != nil:
	case met.spoiled:
		err = s.rewriteSpoiled(ctx, of.ID, &report)
	case met.undecoded:
		// Data in the other slots may be lost too, and only a scrub wants it all.
		var scrubbed Report
		scrubbed, err = s.Scrub(ctx, of.ID, true)
		report.ReadBytes += scrubbed.ReadBytes
		report.WrittenBytes += scrubbed.WrittenBytes
		report.Lost = joined(append(report.Lost, scrubbed.Lost...))
	}
	return report, err
}

// flaws are what a restore met and could not mend by itself.
type flaws struct {
	spoiled   bool // parity does not follow from its data
	undecoded bool // some cell, of data or parity, could not be had
}

// unchangedSince checks that the targets were chosen for the segment as it is.
func (seg *segment) unchangedSince(then Segment, targets map[int]array.Chunk) error {
	for slot := range targets {
		if slot < 0 || slot >= len(seg.slots) {
			return fmt.Errorf("segment %d has no slot %d", seg.id, slot)
		}
	}
	if then.Profile != seg.profile.id || !slices.EqualFunc(then.Slots, seg.record(true).chunks(), func(a Slot, b array.Chunk) bool { return a.Chunk == b }) {
		return fmt.Errorf("segment %d: %w", seg.id, ErrChanged)
	}
	return nil
}

func (s *Store) restore(ctx context.Context, v visit, targets map[int]array.Chunk, whole bool, report *Report) (met flaws, err error) {
	seg, p := v.seg, v.seg.profile
	departed := s.watchDepartures(seg)
	if p.spare(s.unusable(seg)) < 0 {
		// Writing what can be had would give up what an absent disk still holds.
		return met, fmt.Errorf("segment %d: %w", seg.id, ErrBeyondTolerance)
	}
	cost, done := s.shareRepair(seg, targets)
	defer done()
	how, writer := manner{class: array.Background, stay: v.stay, heal: true, cost: cost}, s.newChunkWriter(targets)
	// Zeros must not stand in for what a disk that has just left still holds.
	interrupted := false
	err = s.runSweep(ctx, sweep{
		visit: v, how: how,
		stripeBytes: min(p.diskBytes(), p.stripeBytes+int64(len(targets)*p.rows*p.cell)),
		prepare: func(g *gather, stripes []int) {
			g.tables = seg.everySlot()
			g.wantCells(stripes, func(stripe int) []int {
				return p.cellsIn(stripe, func(slot int) bool { _, ok := targets[slot]; return ok })
			})
		},
		use: func(g *gather) *writeGroup {
			met.spoiled = met.spoiled || g.spoiled
			undecoded := slices.ContainsFunc(g.tasks, func(t *task) bool {
				return slices.ContainsFunc(t.wanted, func(p *piece) bool { return p.state != good })
			})
			met.undecoded = met.undecoded || undecoded
			if interrupted = interrupted || undecoded && departed(); interrupted {
				return nil
			}
			if g.tasks[len(g.tasks)-1].stripe == v.live[len(v.live)-1] && seg.hasTables(g.tables) {
				return writer.writeLast(g.wantedTransfers(), seg)
			}
			return writer.write(g.wantedTransfers())
		},
	}, report)
	if err == nil && whole && met.undecoded {
		err = fmt.Errorf("segment %d: %w", seg.id, ErrDamaged)
	}
	if err == nil {
		s.loadTables(seg, seg.everySlot(), how)
		if interrupted || !seg.hasTables(seg.everySlot()) && departed() {
			report.Lost, err = nil, fmt.Errorf("segment %d could not be read: %w", seg.id, array.ErrDiskGone)
		} else {
			err = writer.finish(seg)
		}
	}
	report.WrittenBytes += writer.bytes
	if err != nil {
		return met, err
	}
	r := seg.record(true)
	for slot, chunk := range targets {
		r.slots[slot].chunk, r.slots[slot].missing = chunk, false
	}
	restored := newSegment(seg.id, p, r)
	if err := s.replace(seg, restored); err != nil {
		return met, err
	}
	s.noteDamage(restored, report.Lost)
	return met, nil
}

// watchDepartures returns a function that reports whether any of the segment's
// disks has left since this call, even if it is back.
func (s *Store) watchDepartures(seg *segment) func() bool {
	epochs := func() (all []uint64) {
		for i := range seg.slots {
			all = append(all, s.array.Epoch(seg.chunkOf(i).Disk))
		}
		return all
	}
	before := epochs()
	return func() bool { return !slices.Equal(before, epochs()) }
}

// cellsIn lists a stripe's cells that lie in the chosen slots.
func (p *profile) cellsIn(stripe int, chosen func(slot int) bool) (cells []int) {
	for column := range p.columns {
		if chosen(p.geometry.Slot(stripe, column)) {
			for row := range p.rows {
				cells = append(cells, column*p.rows+row)
			}
		}
	}
	return cells
}

// wantedTransfers writes the wanted pieces to their places. What is lost goes
// as zeros, which fail their checksums.
func (g *gather) wantedTransfers() (transfers []transfer) {
	size := g.seg.profile.cell
	var blank *array.Buffer
	for _, t := range g.tasks {
		for _, p := range t.wanted {
			write := p.transfer()
			if p.state != good && p.gaps == nil {
				if blank == nil {
					blank = g.allocate(size)
					clear(blank.Bytes())
				}
				write.data, write.buffer = blank.Bytes()[:size], blank
			}
			transfers = append(transfers, write)
		}
	}
	return transfers
}

// rewriteSpoiled moves a segment's bytes out when its parity, or the checksums of
// its parity, do not follow from its data. Neither can be changed in place.
func (s *Store) rewriteSpoiled(ctx context.Context, id SegmentID, report *Report) error {
	s.log.Warn("parity does not match its data; rewriting the segment", "segment", id)
	moved, err := s.Relocate(ctx, id, nil)
	report.ReadBytes += moved.ReadBytes
	report.WrittenBytes += moved.WrittenBytes
	report.Lost = joined(append(report.Lost, moved.Lost...))
	return err
}
