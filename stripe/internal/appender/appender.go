package appender

import (
	"errors"
	"fmt"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/budget"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/segment"
	"github.com/ecfs/ecfs/stripe/internal/space"
)

// Parts are the parts of the store that an Appender uses.
type Parts struct {
	Array     *array.Array
	Meta      *metadata.Store
	Memory    *budget.Budget
	Catalog   *catalog.Catalog
	Monitor   *catalog.Monitor
	Allocator *space.Allocator
	Reclaimer *space.Reclaimer
	Copies    *space.CopyKeeper
}

// An Appender stores bytes at the ends of open segments, and opens new ones.
type Appender struct {
	Parts
	heads headTable
	// opening lets one segment be opened at a time, so that writers who find the
	// same head empty allocate once between them. Allocation may wait for a disk
	// under it. So it is a channel: waiting for a mutex would stop a simulated clock.
	opening chan struct{}
}

// New returns an Appender with no open segment.
func New(parts Parts) *Appender {
	return &Appender{Parts: parts, heads: headTable{open: map[head]*segment.Writer{}}, opening: make(chan struct{}, 1)}
}

// Append stores data and adds it to w. The first byte of w is placed at an offset
// that equals fileOffset modulo alignment. A caller that outruns the disks, or the
// cleaner, waits here. After an error it must abandon w.
func (a *Appender) Append(w *Written, p *segment.Profile, why space.Purpose, data []byte, alignment, fileOffset int64) error {
	for len(data) > 0 {
		a.Memory.Throttle(budget.GatheringFor(a.Array.Rotational(), p.Geometry.Laned()))
		var f *segment.Writer
		err := a.Reclaimer.WithRoom(why, func() (err error) {
			f, err = a.writerFor(p, why)
			return err
		})
		if err != nil {
			return err
		}
		if len(w.runs) > 0 {
			alignment = 1
		}
		if r := f.Append(data, alignment, fileOffset, w.endIn(f)); r.To > r.From {
			w.add(f, r)
			data = data[r.To-r.From:]
		}
	}
	return nil
}

// Abandon gives up bytes that will not be mapped.
func (a *Appender) Abandon(w Written) {
	for _, run := range w.runs {
		a.Catalog.NoteEmptied(run.Segment)
	}
	w.Mapped()
	a.Meta.Touch()
}

// writerFor returns the open segment for a write, and opens one if there is none.
func (a *Appender) writerFor(p *segment.Profile, why space.Purpose) (*segment.Writer, error) {
	f := a.heads.get(headFor(p, why))
	if f != nil {
		return f, nil
	}
	if err := a.Monitor.Writable(); err != nil {
		return nil, err
	}
	if a.Catalog.HasInvalid() {
		return nil, fmt.Errorf("an invalid record hides which space is free; run ecfs fsck --repair: %w", segment.ErrDamaged)
	}
	var evicted *segment.Writer
	err := a.Copies.Provide(p, func() (err error) {
		f, evicted, err = a.openSegment(p, why)
		return err
	})
	if evicted != nil {
		evicted.Seal()
	}
	return f, err
}

// openSegment gives a head a new segment. It also returns one to seal, if too
// many are open.
func (a *Appender) openSegment(p *segment.Profile, why space.Purpose) (f, evicted *segment.Writer, err error) {
	a.opening <- struct{}{}
	defer func() { <-a.opening }()
	h := headFor(p, why)
	if f = a.heads.get(h); f != nil {
		return f, nil, nil
	}
	other := a.heads.get(head{profile: p.ID, relocated: !h.relocated})
	r, err := a.Allocator.Allocate(p, why)
	// The last free bytes may be in the profile's other open segment. Users may not
	// take them while the cleaner needs them to give back what it took from the reserve.
	if errors.Is(err, space.ErrNoSpace) && other != nil && (h.relocated || !a.Allocator.InDebt(p)) {
		return other, nil, nil
	}
	if err != nil {
		return nil, nil, err
	}
	f, evicted = a.heads.set(h, func() *segment.Writer { return a.Catalog.Create(p, r) })
	return f, evicted, nil
}

// RelocationWriter returns the open segment that takes p's relocated bytes, or nil.
func (a *Appender) RelocationWriter(p *segment.Profile) *segment.Writer {
	return a.heads.get(headFor(p, space.ForCleaning))
}

// RelocateInto sends relocated bytes of f's profile to f, unless they have an open
// segment already.
func (a *Appender) RelocateInto(f *segment.Writer) {
	a.heads.adopt(headFor(f.Seg.Profile, space.ForCleaning), f)
}
