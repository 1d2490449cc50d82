package upkeep

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/stripe/internal/gather"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// Scrub reads a segment's live stripes and its checksum tables. It checks each
// block against its checksum, and the parity against the data. Without repair
// it writes nothing. It waits for slow disks, but goes on without one that leaves
// service, so the caller must see whether any did.
func (u *Runner) Scrub(ctx context.Context, id keys.SegmentID, repair bool) (Report, error) {
	var report Report
	if repair {
		if err := u.Monitor.Writable(); err != nil {
			return report, err
		}
	}
	done, err := u.busy.Lock(ctx, id)
	if err != nil {
		return report, err
	}
	var sc scrubber
	err = u.withPinned(id, func(v pinnedSegment) error {
		sc = scrubber{runner: u, pinnedSegment: v, report: &report, opts: gather.Options{Class: array.Background, Pin: v.pin, Heal: repair, Thorough: true}}
		return sc.run(ctx)
	})
	done()
	if errors.Is(err, segment.ErrGone) {
		return report, nil
	}
	if report.Repaired > 0 {
		u.Array.FlushWritten()
	}
	if err == nil && repair && sc.spoiled > 0 {
		if err = u.rewriteSpoiled(ctx, id, &report); err == nil && report.Lost == nil {
			report.Repaired += sc.spoiled
		}
	}
	return report, err
}

type scrubber struct {
	runner *Runner
	pinnedSegment
	opts    gather.Options
	report  *Report
	cells   [][]byte
	spoiled int64 // bad blocks that only a rewrite of the segment can mend
}

func (sc *scrubber) run(ctx context.Context) error {
	u, seg, p := sc.runner, sc.seg, sc.seg.Profile
	durable := seg.Writer.Load() == nil
	sc.live = slices.DeleteFunc(sc.live, func(stripe int) bool { return seg.AnyInMemory(stripe, stripe+1) })
	if len(sc.live) == 0 {
		return nil
	}
	scratch := array.NewBuffer(max(len(p.Parity), 1) * p.Cell)
	defer scratch.Release()
	sc.cells = make([][]byte, p.Cells())
	err := u.runScan(ctx, scan{
		pinnedSegment: sc.pinnedSegment, opts: sc.opts, stripeBytes: p.DiskBytes(),
		prepare: func(g *gather.Gather, stripes []int) {
			unusable := seg.Unusable(u.Array)
			g.WantCells(stripes, func(stripe int) []int {
				// Absent data is decoded, to prove that it can be.
				cells := p.CellsIn(stripe, func(int) bool { return true })
				return slices.DeleteFunc(cells, func(cell int) bool {
					return !p.Code.IsData(cell) && slices.Contains(unusable, p.Geometry.Slot(stripe, cell/p.Rows))
				})
			})
		},
		// The tables end the chunks, so a hard disk goes on to them with no seek.
		begun: func() {
			if durable {
				readBytes, unrepairable := u.Engine.CheckTrailers(seg, sc.opts, func(found gather.BadRun) { sc.report.absorbBad(u.Array, seg, found) })
				sc.report.ReadBytes += readBytes
				sc.spoiled += unrepairable
			}
		},
		use: func(g *gather.Gather) *segment.WriteGroup {
			for _, t := range g.Tasks {
				sc.reencode(t, scratch.Bytes())
			}
			return nil
		},
	}, sc.report)
	if err == nil {
		u.Damage.Forget(seg.ID)
	}
	u.Damage.Note(seg, sc.report.Lost)
	return err
}

// reencode finds parity that passes its checksum and yet does not follow from
// the data, as when bad memory spoiled it before the checksum was taken.
func (sc *scrubber) reencode(t *gather.Task, scratch []byte) {
	p := sc.seg.Profile
	for _, wanted := range t.Wanted {
		if p.Code.IsData(wanted.Cell) && wanted.State != gather.Good {
			return
		}
		sc.cells[wanted.Cell] = wanted.Data
	}
	for i, cell := range p.Parity {
		sc.cells[cell] = scratch[i*p.Cell:][:p.Cell]
	}
	if len(p.Parity) > 0 {
		p.Code.Encoder().Run(sc.cells)
	}
	for _, wanted := range t.Wanted {
		if p.Code.IsData(wanted.Cell) || wanted.State != gather.Good {
			continue
		}
		right, disk := sc.cells[wanted.Cell], sc.seg.ChunkOf(wanted.Slot).Disk
		sums := sc.seg.Slots[wanted.Slot].Table.Load()
		if len(wanted.Faults) > 0 && sums != nil {
			// The gather has counted these blocks as bad, and decoded them. One that fails
			// its checksum even so has a wrong checksum, which no write in place can mend.
			sc.spoiled += int64(len(sums.Mismatches(wanted.Offset, wanted.Data)))
			continue
		}
		for at := 0; at < p.Cell; at += segment.BlockSize {
			if !bytes.Equal(wanted.Data[at:at+segment.BlockSize], right[at:at+segment.BlockSize]) {
				sc.spoiled++
				sc.report.countBad(disk, 1)
				sc.runner.Array.CountChecksumError(disk)
			}
		}
	}
}
