package stripe

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

// fillingFor returns the open segment for a write, making room if it must.
func (s *Store) fillingFor(p *profile, why purpose) (*filling, error) {
	var f *filling
	err := s.withRoom(why, func() (err error) {
		f, err = s.openStream(p, why)
		return err
	})
	return f, err
}

// withRoom runs attempt until it stops failing for lack of space, or until no
// more space can be made.
func (s *Store) withRoom(why purpose, attempt func() error) error {
	if err := attempt(); !errors.Is(err, ErrNoSpace) {
		return err
	}
	reclaim := s.reclaimer.Load()
	if why != forUsers {
		// The reclaimer works through these very writes.
		reclaim = nil
	} else {
		s.reclaiming <- struct{}{}
		defer func() { <-s.reclaiming }()
	}
	// A commit that pads a stripe may waste all that the cleaning before it won.
	const mostPaddings = 4
	for again, lastPadding := true, s.paddings.Load()+mostPaddings; ; {
		if err := s.collectFreed(); err != nil {
			return err
		}
		if err := attempt(); !errors.Is(err, ErrNoSpace) {
			return err
		}
		if !again || reclaim == nil || s.paddings.Load() > lastPadding {
			break
		}
		again = (*reclaim)()
	}
	if err := s.meta.Shrink(); err != nil && !errors.Is(err, array.ErrNoSpace) {
		return err
	}
	return attempt()
}

// collectFreed makes the chunks of dead segments free to allocate.
func (s *Store) collectFreed() error {
	if err := s.sealDead(); err != nil {
		return err
	}
	// A dead segment that is not yet durable takes one commit more.
	for range 2 {
		s.mu.Lock()
		some := len(s.emptied) > 0
		s.mu.Unlock()
		if some {
			s.meta.Touch()
		}
		if err := s.meta.Commit(); err != nil {
			return err
		}
	}
	s.eras.await()
	return nil
}

// sealDead ends the open segments whose every byte has died, since only a sealed
// one is freed.
func (s *Store) sealDead() error {
	if err := s.meta.Err(); err != nil {
		return err
	}
	return s.meta.View(func(tx *metadata.Tx) error {
		for _, f := range s.fillings() {
			if f.fill.Load() > 0 && f.unmapped.Load() == 0 && !referenced(tx, f.seg.id) {
				s.seal(f)
				s.noteEmptied(f.seg.id)
			}
		}
		return nil
	})
}

func (s *Store) openStream(p *profile, why purpose) (*filling, error) {
	key := stream{profile: p.id, moved: why != forUsers}
	s.mu.Lock()
	f := s.streams[key]
	s.mu.Unlock()
	if f != nil {
		return f, nil
	}
	if err := s.writable(); err != nil {
		return nil, err
	}
	if s.invalid.Load() > 0 {
		return nil, fmt.Errorf("an invalid record hides which space is free; run ecfs fsck --repair: %w", ErrDamaged)
	}
	var crowded *filling
	err := s.copies.provide(p, func() (err error) {
		f, crowded, err = s.startStream(key, p, why)
		return err
	})
	if crowded != nil {
		s.seal(crowded)
	}
	return f, err
}

// startStream opens a segment. It also returns one to seal, if too many are open.
func (s *Store) startStream(key stream, p *profile, why purpose) (f, crowded *filling, err error) {
	s.opening.Lock()
	defer s.opening.Unlock()
	s.mu.Lock()
	f, other := s.streams[key], s.streams[stream{profile: p.id, moved: !key.moved}]
	s.mu.Unlock()
	if f != nil {
		return f, nil, nil
	}
	keep, width := s.reserve(p, why)
	r, err := s.allocate(p, keep, width)
	if errors.Is(err, ErrNoSpace) && other != nil && (key.moved || s.array.Fit(width) >= keep) {
		// The last free bytes are in the profile's other open segment.
		return other, nil, nil
	}
	if err != nil {
		return nil, nil, err
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	f = s.newFilling(newSegment(s.nextSegment, p, r))
	s.nextSegment++
	if len(s.streams) >= mostStreams {
		for _, open := range s.streams {
			if crowded == nil || open.seg.id < crowded.seg.id {
				crowded = open
			}
		}
	}
	s.active[f.seg.id], s.streams[key] = f, f
	p.segments.Add(1)
	s.changes.Add(1)
	return f, crowded, nil
}

// allocate takes the chunks of a new segment.
func (s *Store) allocate(p *profile, keep int64, keepWidth int) (record, error) {
	groups := p.code.Groups()
	byRisk := groups != nil && p.pinned()
	chunks, err := s.array.Allocate(array.Want{
		Count: p.columns, AllowAbsent: true, Keep: keep, KeepWidth: keepWidth, Tolerance: p.code.Tolerance(), ByRisk: byRisk,
	})
	if errors.Is(err, array.ErrNoSpace) {
		return record{}, ErrNoSpace
	} else if err != nil {
		return record{}, err
	}
	r := record{profile: p.id, slots: make([]slotRecord, p.columns)}
	var lost []int
	for i, column := range columnsByCare(p.columns, groups) {
		absent := !s.array.Online(chunks[i].Disk)
		r.slots[column] = slotRecord{chunk: chunks[i], missing: absent, origin: column, holds: ringOfTables(column, p)}
		if absent {
			lost = append(lost, column)
		}
	}
	if p.spare(lost) < 0 {
		s.array.Release(chunks...)
		return record{}, fmt.Errorf("too few disks with free space are left for %s: %w", p.code.Name(), ErrNoSpace)
	}
	return r, nil
}

// columnsByCare lists the columns, those that are cheapest to repair first.
func columnsByCare(columns int, groups [][]int) []int {
	order := slices.Concat(groups...)
	for column := range columns {
		if !slices.Contains(order, column) {
			order = append(order, column)
		}
	}
	return order
}
