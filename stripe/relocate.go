package stripe

import (
	"context"
	"sort"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

// Relocate rewrites a segment's live bytes elsewhere, for the files that choose
// accepts and under the profile that it gives them. A nil choose takes all, under
// the same profile. Shared bytes stay shared, unless that would make a file that
// was not chosen less safe. Bytes that cannot be read stay where they are.
func (s *Store) Relocate(ctx context.Context, id SegmentID, choose func(tx *metadata.Tx, ino uint64) (ProfileID, bool)) (Report, error) {
	m := mover{store: s, id: id, choose: choose}
	err := s.changing(ctx, id, func() error {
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

// A mover empties a segment from its start to its end, in bounded steps.
type mover struct {
	store  *Store
	id     SegmentID
	choose func(tx *metadata.Tx, ino uint64) (ProfileID, bool)
	cursor int64
	more   bool
	report Report
}

// A move is a run of live bytes and where it goes.
type move struct {
	Range
	to         *profile
	fileOffset int64
	written    Written
}

// read gathers the next moves. Writing them may wait for freed chunks, and so for
// other upkeep: the mover holds neither an era nor its share of memory by then.
func (m *mover) read() (g *gather, moves []move, spans []span, err error) {
	s := m.store
	size := int64(8 << 20)
	if s.array.Rotational() {
		size = max(size, s.memory.limit/8)
	}
	s.memory.takeUpkeep(size)
	defer s.memory.giveUpkeep(size)
	err = s.meta.View(func(tx *metadata.Tx) error {
		seg := s.segment(tx, m.id)
		if seg == nil {
			return errGone
		}
		moves, m.more = m.next(tx, seg, size)
		g = s.newGather(seg, manner{class: array.Background, stay: s.eras.enter(), heal: true})
		return nil
	})
	if g == nil {
		return nil, nil, nil, err
	}
	defer s.eras.leave(g.how.stay)
	spans = g.wantMoves(moves)
	g.run()
	m.report.absorb(g)
	return g, moves, spans, nil
}

func (m *mover) step() error {
	g, moves, spans, err := m.read()
	if err != nil {
		return err
	}
	defer g.release()
	s, seg := m.store, g.seg
	var stored []move
	for i, mv := range moves {
		lost := spans[i].lost(mv.Range)
		s.noteDamage(seg, lost)
		m.report.Lost = joined(append(m.report.Lost, lost...))
		for _, readable := range without(mv.Range, lost) {
			part := move{Range: readable, to: mv.to, fileOffset: mv.fileOffset + readable.From - mv.From}
			if err = m.write(seg, &part, spans[i]); err != nil {
				break
			}
			stored = append(stored, part)
		}
		if err != nil {
			break
		}
	}
	// What was written before an error is kept, since it frees as much as it took.
	if remapped := m.remap(stored); err == nil {
		err = remapped
	}
	return err
}

// next lists the runs to move from the cursor on, and advances it.
func (m *mover) next(tx *metadata.Tx, seg *segment, size int64) (moves []move, more bool) {
	var end int64
	seen := 0
	scanOverlapping(tx, m.id, m.cursor, func(r reference) bool {
		from := max(r.Offset, m.cursor)
		if seen == 0 {
			end = from + size
		}
		if seen++; seen > recordsPerStep && from > m.cursor {
			end = min(end, from)
		}
		if from >= end {
			more = true
			return false
		}
		to := m.target(tx, seg, r.ino)
		if to == nil || r.stored().To > seg.written() {
			return true
		}
		last := len(moves) - 1
		if last >= 0 && moves[last].To > from {
			moves[last].To = max(moves[last].To, r.stored().To)
			if to.code.Tolerance() > moves[last].to.code.Tolerance() {
				moves[last].to = to
			}
		} else {
			moves = append(moves, move{Range: Range{from, r.stored().To}, to: to, fileOffset: r.FileOffset + from - r.Offset})
		}
		return true
	})
	for last := len(moves) - 1; last >= 0 && moves[last].To > end; last-- {
		if moves[last].To, more = end, true; moves[last].From >= end {
			moves = moves[:last]
		}
	}
	m.cursor = end
	return moves, more
}

// target is the profile that a file's bytes go to, or nil if they stay.
func (m *mover) target(tx *metadata.Tx, seg *segment, ino uint64) *profile {
	if m.choose == nil {
		return seg.profile
	}
	if id, chosen := m.choose(tx, ino); chosen {
		return m.store.profiles.get(id)
	}
	return nil
}

// wantMoves asks for the moves' bytes, and returns the span of each. Near ones
// share a span, but none takes in a whole dead stripe, which may be unwritten.
func (g *gather) wantMoves(moves []move) []span {
	reach := min(g.seg.profile.stripeBytes, 256<<10)
	spans := make([]span, len(moves))
	for first := 0; first < len(moves); {
		last := first
		for last+1 < len(moves) && moves[last+1].From-moves[last].To < reach {
			last++
		}
		shared := g.wantRange(Range{moves[first].From, moves[last].To})
		for ; first <= last; first++ {
			spans[first] = shared
		}
	}
	return spans
}

// without lists the parts of r outside holes, which are joined and inside it.
func without(r Range, holes []Range) (rest []Range) {
	for _, hole := range append(holes[:len(holes):len(holes)], Range{r.To, r.To}) {
		if hole.From > r.From {
			rest = append(rest, Range{r.From, hole.From})
		}
		r.From = hole.To
	}
	return rest
}

func (m *mover) write(from *segment, mv *move, source span) error {
	s, why := m.store, forConverting
	if mv.to == from.profile {
		why = forCleaning
	}
	to, err := s.forWriting(mv.to.id)
	if err != nil {
		return err
	}
	// Padding is space that cleaning fails to win, so only long runs get any. On a
	// full array it must stay below the least garbage for which a segment is moved.
	alignment := to.alignment(mv.To-mv.From, mv.fileOffset, 64)
	if alignment > 1 && s.scarce(to) {
		if alignment = blockSize; mv.To-mv.From < 256*blockSize {
			alignment = 1
		}
	}
	for _, data := range source.appendBytes(nil, mv.Range) {
		if err := s.appendTo(&mv.written, to, why, data, alignment, mv.fileOffset); err != nil {
			s.Abandon(mv.written)
			return err
		}
	}
	m.report.WrittenBytes += (mv.To - mv.From) * to.diskBytes() / to.stripeBytes
	return nil
}

// A landing is where one run of the old segment's bytes now also lies.
type landing struct {
	Range      // in the old segment
	run        run
	occupiedTo int64 // in the old segment's offsets
}

// remap points the extents that still name the moved bytes at their new place.
func (m *mover) remap(moves []move) error {
	if len(moves) == 0 {
		return nil
	}
	var landings []landing
	for _, mv := range moves {
		at := mv.From
		for _, r := range mv.written.runs {
			landings = append(landings, landing{Range: Range{at, at + r.To - r.From}, run: r, occupiedTo: at})
			at += r.To - r.From
		}
	}
	s := m.store
	err := s.meta.Update(func(tx *metadata.Tx) error {
		seg := s.segment(tx, m.id)
		if seg == nil {
			return errGone
		}
		var references []reference
		scanOverlapping(tx, m.id, moves[0].From, func(r reference) bool {
			references = append(references, r)
			return r.Offset < moves[len(moves)-1].To
		})
		for _, r := range references {
			chosen := m.target(tx, seg, r.ino) != nil
			first := sort.Search(len(landings), func(i int) bool { return landings[i].To > r.Offset })
			for i := first; i < len(landings) && landings[i].From < r.stored().To; i++ {
				if chosen || landings[i].run.into.seg.profile.code.Tolerance() >= seg.profile.code.Tolerance() {
					s.land(tx, r, &landings[i])
				}
			}
		}
		return nil
	})
	for _, mv := range moves {
		s.Abandon(mv.written)
	}
	return err
}

// land moves the part of one extent that a landing covers. Extents come in the
// order of their offsets, so all of the landing that is in use lies behind.
func (s *Store) land(tx *metadata.Tx, r reference, l *landing) {
	from, to := max(r.Offset, l.From), min(r.stored().To, l.To)
	moved := r.clip(r.FileOffset+from-r.Offset, r.FileOffset+to-r.Offset)
	current, ok := extentFrom(tx, r.ino, moved.FileOffset)
	if !ok || current.clip(moved.FileOffset, moved.end()) != moved {
		return
	}
	s.cut(tx, r.ino, current, moved.FileOffset, moved.end())
	seg, shift := l.run.into.seg, l.run.From-l.From
	moved.Segment, moved.Offset = seg.id, from+shift
	insert(tx, r.ino, moved)
	if shared := min(to, l.occupiedTo); shared > from {
		s.share(tx, seg.id, Range{from + shift, shared + shift})
		from = shared
	}
	if to > from {
		s.occupy(tx, seg, Range{from + shift, to + shift})
		l.occupiedTo = to
	}
}
