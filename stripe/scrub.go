package stripe

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/ecfs/ecfs/array"
)

// Scrub reads a segment's live stripes and its checksum tables. It checks each
// block against its checksum, and the parity against the data. Without repair
// it writes nothing. It waits for slow disks, but goes on without one that leaves
// service, so the caller must see whether any did.
func (s *Store) Scrub(ctx context.Context, id SegmentID, repair bool) (Report, error) {
	var report Report
	if repair {
		if err := s.writable(); err != nil {
			return report, err
		}
	}
	done, err := s.exclude(ctx, id)
	if err != nil {
		return report, err
	}
	var sc scrubber
	err = s.visiting(id, func(v visit) error {
		sc = scrubber{store: s, visit: v, report: &report, how: manner{class: array.Background, stay: v.stay, heal: repair, thorough: true}}
		return sc.run(ctx)
	})
	done()
	if errors.Is(err, errGone) {
		return report, nil
	}
	if report.Repaired > 0 {
		s.array.FlushWritten()
	}
	if err == nil && repair && sc.spoiled > 0 {
		if err = s.rewriteSpoiled(ctx, id, &report); err == nil && report.Lost == nil {
			report.Repaired += sc.spoiled
		}
	}
	return report, err
}

type scrubber struct {
	store *Store
	visit
	how     manner
	report  *Report
	cells   [][]byte
	spoiled int64 // bad blocks that only a rewrite of the segment can mend
}

func (sc *scrubber) run(ctx context.Context) error {
	s, seg, p := sc.store, sc.seg, sc.seg.profile
	settled := seg.filling.Load() == nil
	sc.live = slices.DeleteFunc(sc.live, func(stripe int) bool { return seg.anyInMemory(stripe, stripe+1) })
	if len(sc.live) == 0 {
		return nil
	}
	scratch := array.NewBuffer(max(len(p.parity), 1) * p.cell)
	defer scratch.Release()
	sc.cells = make([][]byte, p.cells())
	err := s.runSweep(ctx, sweep{
		visit: sc.visit, how: sc.how, stripeBytes: p.diskBytes(),
		prepare: func(g *gather, stripes []int) {
			unusable := s.unusable(seg)
			g.wantCells(stripes, func(stripe int) []int {
				// Absent data is decoded, to prove that it can be.
				cells := p.cellsIn(stripe, func(int) bool { return true })
				return slices.DeleteFunc(cells, func(cell int) bool {
					return !p.code.IsData(cell) && slices.Contains(unusable, p.geometry.Slot(stripe, cell/p.rows))
				})
			})
		},
		// The tables end the chunks, so a hard disk goes on to them with no seek.
		begun: func() {
			if settled {
				sc.spoiled += s.startTrailerCheck(seg, sc.how).finish(sc.report)
			}
		},
		use: func(g *gather) *writeGroup {
			for _, t := range g.tasks {
				sc.reencode(t, scratch.Bytes())
			}
			return nil
		},
	}, sc.report)
	if err == nil {
		s.damage.forget(seg.id)
	}
	s.noteDamage(seg, sc.report.Lost)
	return err
}

// reencode finds parity that passes its checksum and yet does not follow from
// the data, as when bad memory spoiled it before the checksum was taken.
func (sc *scrubber) reencode(t *task, scratch []byte) {
	p := sc.seg.profile
	for _, wanted := range t.wanted {
		if p.code.IsData(wanted.cell) && wanted.state != good {
			return
		}
		sc.cells[wanted.cell] = wanted.data
	}
	for i, cell := range p.parity {
		sc.cells[cell] = scratch[i*p.cell:][:p.cell]
	}
	if len(p.parity) > 0 {
		p.code.Encoder().Run(sc.cells)
	}
	for _, wanted := range t.wanted {
		if p.code.IsData(wanted.cell) || wanted.state != good {
			continue
		}
		right, disk := sc.cells[wanted.cell], sc.seg.chunkOf(wanted.slot).Disk
		sums := sc.seg.slots[wanted.slot].table.Load()
		if len(wanted.faults) > 0 && sums != nil {
			// The gather has counted these, and could mend none that is listed here.
			sc.spoiled += int64(len(sums.mismatches(wanted.offset, wanted.data)))
			continue
		}
		for at := 0; at < p.cell; at += blockSize {
			if !bytes.Equal(wanted.data[at:at+blockSize], right[at:at+blockSize]) {
				sc.spoiled++
				sc.report.countBad(disk, 1)
				sc.store.array.CountChecksumError(disk)
			}
		}
	}
}

// A trailerCheck reads every copy of a segment's checksum tables.
type trailerCheck struct {
	reads
	how      manner
	holdings []holding
	pieces   []piece
}

func (s *Store) startTrailerCheck(seg *segment, how manner) *trailerCheck {
	c := &trailerCheck{reads: newReads(s, seg, how.class), how: how}
	for holder := range seg.slots {
		for place, held := range seg.slots[holder].holds {
			if held != noTable && s.usable(seg, holder) {
				c.holdings = append(c.holdings, holding{holder, place})
			}
		}
	}
	size := seg.profile.geometry.TableBytes()
	c.pieces = make([]piece, len(c.holdings))
	transfers := make([]transfer, len(c.holdings))
	for i, h := range c.holdings {
		buffer := array.NewBuffer(size)
		c.pieces[i] = piece{slot: h.holder, offset: seg.tableOffset(h.place), data: buffer.Bytes()[:size], buffer: buffer}
		transfers[i] = c.pieces[i].transfer()
	}
	c.exact = true
	c.submit(transfers, true)
	return c
}

// finish loads the good copies and mends the others. It returns how many bad
// copies have no good one.
func (c *trailerCheck) finish(report *Report) (hopeless int64) {
	s, seg := c.store, c.seg
	c.wait(func(*read) bool { return true }, true)
	report.ReadBytes += c.bytes
	var bad []int
	untried := make([]bool, len(seg.slots))
	for i, h := range c.holdings {
		p, owner := &c.pieces[i], &seg.slots[seg.slots[h.holder].holds[h.place]]
		if p.read.err != nil || table(p.data).hash() != owner.hash {
			bad = append(bad, i)
			if errors.Is(p.read.err, array.ErrPending) {
				untried[seg.slots[h.holder].holds[h.place]] = true
			}
		} else if owner.table.Load() == nil {
			good := table(bytes.Clone(p.data))
			owner.table.Store(&good)
		}
		p.buffer.Release()
	}
	// If no other copy is good, one in a pending range is read after all.
	s.loadTables(seg, untried, manner{class: c.class, stay: c.how.stay})
	for _, i := range bad {
		h, err := c.holdings[i], c.pieces[i].read.err
		if errors.Is(err, array.ErrDiskGone) || !s.usable(seg, h.holder) {
			continue
		}
		found := badRun{slot: h.holder, blocks: 1}
		if err == nil {
			// The array counts read errors itself.
			s.array.CountChecksumError(seg.chunkOf(h.holder).Disk)
		}
		if seg.slots[seg.slots[h.holder].holds[h.place]].table.Load() == nil {
			hopeless++
		} else if c.how.heal {
			found.repair = s.healTable(seg, h, c.how.stay)
		}
		report.absorbBad(s, seg, found)
	}
	return hopeless
}
