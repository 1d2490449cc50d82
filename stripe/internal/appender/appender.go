package appender

import (
	"errors"
	"fmt"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/budget"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/extent"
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
	Mapper    *extent.Mapper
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
	_, err := a.appendAt(headFor(p, why), w, p, why, data, alignment, fileOffset)
	return err
}

// appendAt is Append at a given head. It returns the head that took the last bytes:
// when space is short, growing files go where all others do.
func (a *Appender) appendAt(h head, w *Written, p *segment.Profile, why space.Purpose, data []byte, alignment, fileOffset int64) (head, error) {
	for len(data) > 0 {
		a.throttle(p)
		var f *segment.Writer
		err := a.Reclaimer.WithRoom(why, func() (err error) {
			if f, err = a.writerFor(h, p, why); h.run != noRun && errors.Is(err, space.ErrNoSpace) {
				h.run = noRun
				f, err = a.writerFor(h, p, why)
			}
			return err
		})
		if err != nil {
			return h, err
		}
		if len(w.runs) > 0 {
			alignment = 1
		}
		if r := f.Append(data, alignment, fileOffset, w.endIn(f)); r.To > r.From {
			w.add(f, r)
			data = data[r.To-r.From:]
		}
	}
	return h, nil
}

// throttle waits for memory to write in. While too much is held back it sends the
// stripes of the segment that holds most, since those gain most from their seeks.
func (a *Appender) throttle(p *segment.Profile) {
	how := budget.GatheringFor(a.Array.Rotational(), p.Geometry.Laned())
	for how != budget.Briefly && a.Memory.Crowded(how) {
		var fullest *segment.Writer
		var most int64
		for _, f := range a.Catalog.Writers() {
			if held := f.Held(); held > most {
				fullest, most = f, held
			}
		}
		if fullest == nil {
			break
		}
		fullest.Send()
	}
	a.Memory.Throttle(how)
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
func (a *Appender) writerFor(h head, p *segment.Profile, why space.Purpose) (*segment.Writer, error) {
	f := a.heads.get(h)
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
		f, evicted, err = a.openSegment(h, p, why)
		return err
	})
	if evicted != nil {
		evicted.Seal()
	}
	return f, err
}

// openSegment gives a head a new segment. It also returns one to seal, if too
// many are open.
func (a *Appender) openSegment(h head, p *segment.Profile, why space.Purpose) (f, evicted *segment.Writer, err error) {
	a.opening <- struct{}{}
	defer func() { <-a.opening }()
	if f = a.heads.get(h); f != nil {
		return f, nil, nil
	}
	if h.run != noRun && !a.Allocator.Plentiful(p, a.heads.count()) {
		return nil, nil, space.ErrNoSpace
	}
	other := a.heads.get(head{profile: p.ID, relocated: !h.relocated})
	r, err := a.Allocator.Allocate(p, why)
	if errors.Is(err, space.ErrNoSpace) {
		if h.run != noRun {
			return nil, nil, err
		}
		if f = a.heads.takeOver(h); f != nil {
			return f, nil, nil
		}
	}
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
