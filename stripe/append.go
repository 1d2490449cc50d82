package stripe

import (
	"cmp"
	"maps"
	"slices"

	"github.com/ecfs/ecfs/metadata"
)

// Written is bytes that are stored, and belong to no file yet. It keeps their
// segments from being freed until it is given to Map or Abandon, once.
type Written struct {
	runs   []run
	length int64
}

type run struct {
	into *filling
	Range
}

func (w Written) settle() {
	for _, r := range w.runs {
		r.into.unmapped.Add(-1)
	}
}

// Abandon gives up bytes that will not be mapped.
func (s *Store) Abandon(w Written) {
	for _, r := range w.runs {
		s.noteEmptied(r.into.seg.id)
	}
	w.settle()
	s.meta.Touch()
}

// A stream is a line of segments that are filled one after another. Bytes that
// upkeep moves have proved long-lived, so they are kept apart from new ones.
type stream struct {
	profile ProfileID
	moved   bool
}

// A purpose decides how far into the reserve a write may reach.
type purpose int

const (
	forCleaning purpose = iota
	forConverting
	forUsers
)

// mostStreams bounds the open segments, with their stripes and tables.
const mostStreams = 8

// Write copies data into the open segment of a profile. fileOffset only guides
// alignment. A writer that outruns the disks, or the cleaner, waits here.
func (s *Store) Write(id ProfileID, data []byte, fileOffset int64) (Written, error) {
	if err := s.Admit(); err != nil {
		return Written{}, err
	}
	p, err := s.forWriting(id)
	if err != nil {
		return Written{}, err
	}
	var w Written
	if err := s.appendTo(&w, p, forUsers, data, p.alignment(int64(len(data)), fileOffset, 4), fileOffset); err != nil {
		s.Abandon(w)
		return Written{}, err
	}
	for _, r := range w.runs {
		s.observer.Wrote(r.into.seg.id, r.To-r.From)
	}
	return w, nil
}

// alignment is the unit in which a run of at least so many cells should lie as
// it does in its file, so that aligned reads touch no more than they ask for.
func (p *profile) alignment(length, fileOffset, cells int64) int64 {
	switch {
	case length < cells*int64(p.cell):
		return 1
	case fileOffset == 0:
		return int64(p.cell)
	default:
		return blockSize
	}
}

// appendTo stores data and adds it to w.
func (s *Store) appendTo(w *Written, p *profile, why purpose, data []byte, alignment, fileOffset int64) error {
	for len(data) > 0 {
		s.memory.throttle(s.array.Rotational())
		f, err := s.fillingFor(p, why)
		if err != nil {
			return err
		}
		f.mu.Lock()
		if len(w.runs) == 0 {
			gap := (fileOffset%alignment - f.fill.Load()%alignment + alignment) % alignment
			f.pad(min(gap, f.room()))
		}
		// Short turns keep a commit from waiting long for the lock.
		from, n := f.fill.Load(), min(int64(len(data)), f.room(), 1<<20)
		if n > 0 {
			w.add(f, Range{from, from + n})
			f.append(data[:n])
			data = data[n:]
		}
		full := f.room() == 0
		f.mu.Unlock()
		if full {
			s.endStream(f)
		}
	}
	return nil
}

func (w *Written) add(f *filling, r Range) {
	w.length += r.To - r.From
	if last := len(w.runs) - 1; last >= 0 && w.runs[last].into == f && w.runs[last].To == r.From {
		w.runs[last].To = r.To
		return
	}
	f.unmapped.Add(1)
	w.runs = append(w.runs, run{f, r})
}

// endStream makes the next write to f's stream open a new segment.
func (s *Store) endStream(f *filling) {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.streams, func(_ stream, open *filling) bool { return open == f })
}

// fillings lists the active segments in the order of their IDs.
func (s *Store) fillings() []*filling {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.SortedFunc(maps.Values(s.active), func(a, b *filling) int { return cmp.Compare(a.seg.id, b.seg.id) })
}

func (s *Store) seal(f *filling) {
	s.endStream(f)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.seal()
}

// SealOpen ends every open segment and makes it durable, so that upkeep can
// work on it.
func (s *Store) SealOpen() error {
	if s.readOnly {
		return metadata.ErrReadOnly
	}
	if len(s.fillings()) > 0 {
		// A stopped store must leave the disks as the last commit left them.
		if err := s.writable(); err != nil {
			return err
		}
		topUp{s}.run()
		for _, f := range s.fillings() {
			s.seal(f)
		}
		s.meta.Touch()
	}
	return s.meta.Commit()
}
