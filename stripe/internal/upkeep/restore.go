package upkeep

import (
	"context"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/gather"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// Restore writes the given slots of a segment, each into its own chunk or into
// a new one, which the store then owns whatever happens. A slot that is whole is
// copied, and the others are decoded by the cheapest plan. The result is
// recorded by the next commit.
func (u *Runner) Restore(ctx context.Context, of catalog.Info, targets map[int]array.Chunk) (Report, error) {
	return u.restoreSegment(ctx, of, targets, false)
}

// RestoreWhole is Restore, but where that would write zeros for what cannot be
// decoded, it keeps the segment's record and fails with ErrDamaged.
func (u *Runner) RestoreWhole(ctx context.Context, of catalog.Info, targets map[int]array.Chunk) (Report, error) {
	return u.restoreSegment(ctx, of, targets, true)
}

func (u *Runner) restoreSegment(ctx context.Context, of catalog.Info, targets map[int]array.Chunk, whole bool) (Report, error) {
	var fresh []array.Chunk
	for slot, chunk := range targets {
		if slot < 0 || slot >= len(of.Slots) || chunk != of.Slots[slot].Chunk {
			fresh = append(fresh, chunk)
		}
	}
	var report Report
	var met flaws
	err := u.modify(ctx, of.ID, func() error {
		return u.withPinned(of.ID, func(v pinnedSegment) (err error) {
			if err = unchangedSince(v.seg, of, targets); err != nil {
				return err
			}
			if met, err = u.restore(ctx, v, targets, whole, &report); err == nil {
				fresh = nil
			}
			return err
		})
	})
	u.Array.Release(fresh...)
	switch {
	case err != nil:
	case met.spoiled:
		err = u.rewriteSpoiled(ctx, of.ID, &report)
	case met.undecoded:
		// Data in the other slots may be lost too. A restore reads only what its targets
		// need, so a scrub must find the rest.
		var scrubbed Report
		scrubbed, err = u.Scrub(ctx, of.ID, true)
		report.ReadBytes += scrubbed.ReadBytes
		report.WrittenBytes += scrubbed.WrittenBytes
		report.Lost = byterange.Merge(append(report.Lost, scrubbed.Lost...))
	}
	return report, err
}

// flaws are what a restore met and could not mend by itself.
type flaws struct {
	spoiled   bool // parity does not follow from its data
	undecoded bool // some cell, of data or parity, could not be had
}

// unchangedSince checks that the targets were chosen for the segment as it is.
func unchangedSince(seg *segment.Segment, then catalog.Info, targets map[int]array.Chunk) error {
	for slot := range targets {
		if slot < 0 || slot >= len(seg.Slots) {
			return fmt.Errorf("segment %d has no slot %d", seg.ID, slot)
		}
	}
	if then.Profile != seg.Profile.ID || !slices.EqualFunc(then.Slots, seg.Record(true).Chunks(), func(a catalog.Slot, b array.Chunk) bool { return a.Chunk == b }) {
		return fmt.Errorf("segment %d: %w", seg.ID, segment.ErrChanged)
	}
	return nil
}

func (u *Runner) restore(ctx context.Context, v pinnedSegment, targets map[int]array.Chunk, whole bool, report *Report) (met flaws, err error) {
	seg, p := v.seg, v.seg.Profile
	departed := u.watchDepartures(seg)
	if p.Spare(seg.Unusable(u.Array)) < 0 {
		// A restore would write zeros for what cannot be decoded, although an absent
		// disk may return with it.
		return met, fmt.Errorf("segment %d: %w", seg.ID, segment.ErrBeyondTolerance)
	}
	cost, done := u.ShareRepair(seg, targets)
	defer done()
	opts, writer := gather.Options{Class: array.Background, Pin: v.pin, Heal: true, Cost: cost}, segment.NewChunkWriter(u.Array, targets)
	prices := u.pricesByBand(v, cost)
	// Zeros must not stand in for what a disk that has just left still holds.
	interrupted := false
	err = u.runScan(ctx, scan{
		pinnedSegment: v, opts: opts,
		stripeBytes: min(p.DiskBytes(), p.StripeBytes+int64(len(targets)*p.Rows*p.Cell)),
		prepare: func(g *gather.Gather, stripes []int) {
			g.Tables, g.Opts.Cost = seg.EverySlot(), prices(stripes[0])
			g.WantCells(stripes, func(stripe int) []int {
				return p.CellsIn(stripe, func(slot int) bool { _, ok := targets[slot]; return ok })
			})
		},
		use: func(g *gather.Gather) *segment.WriteGroup {
			met.spoiled = met.spoiled || g.Spoiled
			undecoded := slices.ContainsFunc(g.Tasks, func(t *gather.Task) bool {
				return slices.ContainsFunc(t.Wanted, func(p *gather.Piece) bool { return p.State != gather.Good })
			})
			met.undecoded = met.undecoded || undecoded
			if interrupted = interrupted || undecoded && departed(); interrupted {
				return nil
			}
			lastWindow := g.Tasks[len(g.Tasks)-1].Stripe == v.live[len(v.live)-1]
			if lastWindow && seg.HasTables(g.Tables) {
				return writer.WriteLast(g.WantedTransfers(), seg)
			}
			return writer.Write(g.WantedTransfers())
		},
	}, report)
	if err == nil && whole && met.undecoded {
		err = fmt.Errorf("segment %d: %w", seg.ID, segment.ErrDamaged)
	}
	if err == nil {
		u.Engine.LoadTables(seg, seg.EverySlot(), opts)
		if interrupted || !seg.HasTables(seg.EverySlot()) && departed() {
			report.Lost, err = nil, fmt.Errorf("segment %d could not be read: %w", seg.ID, array.ErrDiskGone)
		} else {
			err = writer.Finish(seg)
		}
	}
	report.WrittenBytes += writer.Bytes
	if err != nil {
		return met, err
	}
	r := seg.Record(true)
	for slot, chunk := range targets {
		r.Slots[slot].Chunk, r.Slots[slot].Missing = chunk, false
	}
	restored := segment.New(seg.ID, p, r)
	if err := u.Catalog.Replace(seg, restored); err != nil {
		return met, err
	}
	u.Damage.Note(restored, report.Lost)
	return met, nil
}

// watchDepartures returns a function that reports whether any of the segment's
// disks has left since this call, even if it is back.
func (u *Runner) watchDepartures(seg *segment.Segment) func() bool {
	epochs := func() (all []uint64) {
		for i := range seg.Slots {
			all = append(all, u.Array.Epoch(seg.ChunkOf(i).Disk))
		}
		return all
	}
	before := epochs()
	return func() bool { return !slices.Equal(before, epochs()) }
}

// rewriteSpoiled relocates a segment's bytes when its parity, or the checksums of
// its parity, do not follow from its data. Neither can be changed in place.
func (u *Runner) rewriteSpoiled(ctx context.Context, id keys.SegmentID, report *Report) error {
	u.Log.Warn("parity does not match its data; rewriting the segment", "segment", id)
	relocated, err := u.Relocate(ctx, id, nil)
	report.ReadBytes += relocated.ReadBytes
	report.WrittenBytes += relocated.WrittenBytes
	report.Lost = byterange.Merge(append(report.Lost, relocated.Lost...))
	return err
}
