package gather

import (
	"bytes"
	"errors"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A trailerCheck reads every copy of a segment's checksum tables.
type trailerCheck struct {
	readSet
	opts   Options
	copies []TableCopy
	pieces []Piece
}

// CheckTrailers verifies every copy of a segment's checksum tables, and gives found
// each that is bad. It returns the bytes read, and how many bad copies have no
// good one to be mended from.
func (e *Engine) CheckTrailers(seg *segment.Segment, opts Options, found func(BadRun)) (readBytes, unrepairable int64) {
	c := e.startTrailerCheck(seg, opts)
	return c.Bytes, c.finish(found)
}

func (e *Engine) startTrailerCheck(seg *segment.Segment, opts Options) *trailerCheck {
	c := &trailerCheck{readSet: newReadSet(e, seg, opts.Class), opts: opts}
	for holder := range seg.Slots {
		for place, held := range seg.Slots[holder].Holds {
			if held != segment.NoTable && seg.Usable(e.array, holder) {
				c.copies = append(c.copies, TableCopy{holder, place})
			}
		}
	}
	size := seg.Profile.Geometry.TableBytes()
	c.pieces = make([]Piece, len(c.copies))
	asked := make([]*Piece, len(c.copies))
	for i, h := range c.copies {
		buffer := array.NewBuffer(size)
		c.pieces[i] = Piece{Slot: h.Holder, Offset: seg.TableOffset(h.place), Data: buffer.Bytes()[:size], buffer: buffer}
		asked[i] = &c.pieces[i]
	}
	c.exact = true
	c.submit(asked, true)
	return c
}

// finish loads the good copies and mends the others. It returns how many bad
// copies have no good one.
func (c *trailerCheck) finish(report func(BadRun)) (unrepairable int64) {
	e, seg := c.engine, c.Seg
	c.wait(func(*diskRead) bool { return true }, true)
	var bad []int
	untried := make([]bool, len(seg.Slots))
	for i, h := range c.copies {
		p, owner := &c.pieces[i], &seg.Slots[seg.Slots[h.Holder].Holds[h.place]]
		if p.read.err != nil || segment.Checksums(p.Data).Hash() != owner.Hash {
			bad = append(bad, i)
			if errors.Is(p.read.err, array.ErrPending) {
				untried[seg.Slots[h.Holder].Holds[h.place]] = true
			}
		} else if owner.Table.Load() == nil {
			good := segment.Checksums(bytes.Clone(p.Data))
			owner.Table.Store(&good)
		}
		p.buffer.Release()
	}
	// If no other copy is good, one in a pending range is read after all.
	e.LoadTables(seg, untried, Options{Class: c.class, Pin: c.opts.Pin})
	for _, i := range bad {
		h, err := c.copies[i], c.pieces[i].read.err
		if errors.Is(err, array.ErrDiskGone) || !seg.Usable(e.array, h.Holder) {
			continue
		}
		found := BadRun{Slot: h.Holder, Blocks: 1}
		if err == nil {
			// The array counts read errors itself.
			e.array.CountChecksumError(seg.ChunkOf(h.Holder).Disk)
		}
		if seg.Slots[seg.Slots[h.Holder].Holds[h.place]].Table.Load() == nil {
			unrepairable++
		} else if c.opts.Heal {
			found.Repair = e.healTable(seg, h, c.opts.Pin)
		}
		report(found)
	}
	return unrepairable
}
