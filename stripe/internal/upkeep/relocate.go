package upkeep

import (
	"cmp"
	"context"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/appender"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/gather"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
	"github.com/ecfs/ecfs/stripe/internal/space"
)

// Relocate rewrites a segment's live bytes elsewhere, for the files that choose
// accepts and under the profile that it gives them. A nil choose takes all, under
// the same profile. Shared bytes stay shared, unless that would make a file that
// was not chosen less safe. Bytes that cannot be read stay where they are.
func (u *Runner) Relocate(ctx context.Context, id keys.SegmentID, choose func(tx *metadata.Tx, ino uint64) (keys.ProfileID, bool)) (Report, error) {
	m := Relocator{Runner: u, ID: id, choose: choose}
	err := u.modify(ctx, id, func() error {
		for m.more = true; m.more; {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := m.step(); err != nil {
				return err
			}
		}
		return nil
	})
	return m.report, err
}

// A Relocator empties a segment from its start to its end, in bounded steps.
type Relocator struct {
	Runner *Runner
	ID     keys.SegmentID
	choose func(tx *metadata.Tx, ino uint64) (keys.ProfileID, bool)
	cursor int64
	more   bool
	report Report
}

// A liveRun is a run of live bytes and where it goes.
type liveRun struct {
	byterange.Range
	to      *segment.Profile
	owner   extent.Reference // the first to name the run; the copy is aligned to suit its file
	written appender.Written
}

// StepBytes is how much is read, and then written, at a time.
func (u *Runner) StepBytes() int64 {
	const least = 8 << 20
	if u.Array.Rotational() {
		return max(least, u.Memory.Limit/8)
	}
	return least
}

// Read gathers the next runs to copy. It gives back its pin and its share of memory
// before it returns: writing them may wait for freed chunks, and so for every pin
// and for other upkeep.
func (m *Relocator) Read() (g *gather.Gather, runs []liveRun, spans []gather.Span, err error) {
	u := m.Runner
	size := u.StepBytes()
	u.Memory.TakeUpkeep(size)
	defer u.Memory.GiveUpkeep(size)
	err = u.Meta.Read(func(tx *metadata.Tx) error {
		seg := u.Catalog.Lookup(tx, m.ID)
		if seg == nil {
			return segment.ErrGone
		}
		runs, m.more = m.next(tx, seg, size)
		g = u.Engine.NewGather(seg, gather.Options{Class: array.Background, Pin: u.Pins.Acquire(), Heal: true})
		return nil
	})
	if g == nil {
		return nil, nil, nil, err
	}
	defer g.Opts.Pin.Unref()
	spans = wantRuns(g, runs)
	g.Run()
	m.report.absorb(u.Array, g)
	return g, runs, spans, nil
}

func (m *Relocator) step() error {
	g, runs, spans, err := m.Read()
	if err != nil {
		return err
	}
	defer g.Release()
	u, seg := m.Runner, g.Seg
	var stored []liveRun
	for _, i := range inFileOrder(runs) {
		lr := runs[i]
		lost := spans[i].Lost(lr.Range)
		u.Damage.Note(seg, lost)
		m.report.Lost = byterange.Merge(append(m.report.Lost, lost...))
		for _, readable := range byterange.Without(lr.Range, lost) {
			part := liveRun{Range: readable, to: lr.to, owner: lr.owner}
			if err = m.Write(seg, &part, spans[i]); err != nil {
				break
			}
			stored = append(stored, part)
		}
		if err != nil {
			break
		}
	}
	// What was written before an error is kept, since it frees as much as it took.
	if remapped := m.Remap(stored); err == nil {
		err = remapped
	}
	return err
}

// inFileOrder lists the runs' indices with each file's together, and in its order.
// The files keep the order in which they were first written.
func inFileOrder(runs []liveRun) []int {
	order, first := make([]int, len(runs)), map[uint64]int{}
	for i := len(runs) - 1; i >= 0; i-- {
		order[i], first[runs[i].owner.Ino] = i, i
	}
	slices.SortFunc(order, func(i, j int) int {
		a, b := runs[i].owner, runs[j].owner
		return cmp.Or(cmp.Compare(first[a.Ino], first[b.Ino]), cmp.Compare(a.FileOffset, b.FileOffset))
	})
	return order
}

// next lists the runs to move from the cursor on, and advances it.
func (m *Relocator) next(tx *metadata.Tx, seg *segment.Segment, size int64) (runs []liveRun, more bool) {
	var end int64
	seen := 0
	extent.ScanOverlapping(tx, m.ID, m.cursor, func(r extent.Reference) bool {
		from := max(r.Offset, m.cursor)
		if seen == 0 {
			end = from + size
		}
		if seen++; seen > keys.RecordsPerStep && from > m.cursor {
			end = min(end, from)
		}
		if from >= end {
			more = true
			return false
		}
		to := m.target(tx, seg, r.Ino)
		if to == nil || r.Stored().To > seg.Written() {
			return true
		}
		last := len(runs) - 1
		if last >= 0 && runs[last].To > from {
			// Shared bytes are copied once, to the safest profile that any owner wants.
			runs[last].To = max(runs[last].To, r.Stored().To)
			if to.Code.Tolerance() > runs[last].to.Code.Tolerance() {
				runs[last].to = to
			}
		} else {
			runs = append(runs, liveRun{Range: byterange.Range{From: from, To: r.Stored().To}, to: to, owner: r})
		}
		return true
	})
	// What reaches past the end of this step is left for the next.
	for last := len(runs) - 1; last >= 0 && runs[last].To > end; last-- {
		if runs[last].To, more = end, true; runs[last].From >= end {
			runs = runs[:last]
		}
	}
	m.cursor = end
	return runs, more
}

// target is the profile that a file's bytes go to, or nil if they stay.
func (m *Relocator) target(tx *metadata.Tx, seg *segment.Segment, ino uint64) *segment.Profile {
	if m.choose == nil {
		return seg.Profile
	}
	if id, chosen := m.choose(tx, ino); chosen {
		return m.Runner.Catalog.Profiles.Get(id)
	}
	return nil
}

// wantRuns asks for the bytes of the runs, and returns the span of each. Near ones
// share a span, but none takes in a whole dead stripe, which may be unwritten.
func wantRuns(g *gather.Gather, runs []liveRun) []gather.Span {
	reach := min(g.Seg.Profile.StripeBytes, 256<<10)
	spans := make([]gather.Span, len(runs))
	for first := 0; first < len(runs); {
		last := first
		for last+1 < len(runs) && runs[last+1].From-runs[last].To < reach {
			last++
		}
		shared := g.WantRange(byterange.Range{From: runs[first].From, To: runs[last].To})
		for ; first <= last; first++ {
			spans[first] = shared
		}
	}
	return spans
}

// Write appends a copy of one run, whose bytes are in source.
func (m *Relocator) Write(from *segment.Segment, lr *liveRun, source gather.Span) error {
	u, why := m.Runner, space.ForConverting
	if lr.to == from.Profile {
		why = space.ForCleaning
	}
	to, err := u.Catalog.ForWriting(lr.to.ID)
	if err != nil {
		return err
	}
	// Padding is space that cleaning fails to win, so only long runs get any. On a
	// full array a segment is cleaned for very little dead space, and padding must
	// stay below even that, or cleaning would lose space.
	fileOffset := lr.owner.FileOffsetAt(lr.From)
	alignment := to.Alignment(lr.To-lr.From, fileOffset, 64)
	if alignment > 1 && u.Allocator.Scarce(to) {
		if alignment = segment.BlockSize; lr.To-lr.From < 256*segment.BlockSize {
			alignment = 1
		}
	}
	for _, data := range source.AppendBytes(nil, lr.Range) {
		if err := u.Appender.Append(&lr.written, to, why, data, alignment, fileOffset); err != nil {
			u.Appender.Abandon(lr.written)
			return err
		}
	}
	m.report.WrittenBytes += (lr.To - lr.From) * to.DiskBytes() / to.StripeBytes
	return nil
}

// Remap points the extents that still name the copied bytes at their new place.
func (m *Relocator) Remap(runs []liveRun) error {
	if len(runs) == 0 {
		return nil
	}
	var relocations []extent.Relocation
	var tolerances []int // of each relocation's new segment
	slices.SortFunc(runs, func(a, b liveRun) int { return cmp.Compare(a.From, b.From) })
	for _, lr := range runs {
		relocations = appendRelocations(relocations, lr.From, lr.written)
		for i := range lr.written.StoredRuns() {
			tolerances = append(tolerances, lr.written.ProfileOf(i).Code.Tolerance())
		}
	}
	u := m.Runner
	err := u.Meta.Update(func(tx *metadata.Tx) error {
		tx.AllowRestart()
		seg := u.Catalog.Lookup(tx, m.ID)
		if seg == nil {
			return segment.ErrGone
		}
		for _, lr := range runs {
			u.Mapper.Preload(tx, lr.owner.Ino, lr.owner.FileOffset, lr.owner.End(), 1)
		}
		tx.ForbidRestart()
		// A file that was not chosen follows the bytes that it shares, unless that
		// would make it less safe.
		u.Mapper.Remap(tx, m.ID, relocations, func(ino uint64, i int) bool {
			return m.target(tx, seg, ino) != nil || tolerances[i] >= seg.Profile.Code.Tolerance()
		})
		return nil
	})
	for _, lr := range runs {
		u.Appender.Abandon(lr.written)
	}
	return err
}

// appendRelocations adds one for each run of a copy of the bytes at an offset.
func appendRelocations(relocations []extent.Relocation, at int64, copied appender.Written) []extent.Relocation {
	for _, run := range copied.StoredRuns() {
		old := byterange.Range{From: at, To: at + run.To - run.From}
		relocations, at = append(relocations, extent.Relocation{Old: old, New: run}), old.To
	}
	return relocations
}
