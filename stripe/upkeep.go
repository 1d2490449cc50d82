package stripe

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

// A Report tells what upkeep did to one segment.
type Report struct {
	ReadBytes, WrittenBytes int64
	BadBlocks               map[array.DiskID]int64
	Repaired                int64   // of the bad blocks
	Lost                    []Range // data that could not be decoded
}

func (r *Report) countBad(disk array.DiskID, blocks int) {
	if r.BadBlocks == nil {
		r.BadBlocks = map[array.DiskID]int64{}
	}
	r.BadBlocks[disk] += int64(blocks)
}

// absorb adds a finished gather's figures, once its repairs are written.
func (r *Report) absorb(g *gather) {
	r.ReadBytes += g.bytes
	for _, found := range g.bad {
		r.absorbBad(g.store, g.seg, found)
	}
}

func (r *Report) absorbBad(s *Store, seg *segment, found badRun) {
	r.countBad(seg.chunkOf(found.slot).Disk, found.blocks)
	if found.repair == nil {
		return
	}
	<-found.repair.done
	if s.usable(seg, found.slot) {
		r.Repaired += int64(found.blocks)
		r.WrittenBytes += int64(found.blocks) * blockSize
	}
}

// errGone means that a segment was freed before upkeep came to it.
var errGone = errors.New("the segment has been freed")

// A visit is one piece of upkeep on one segment.
type visit struct {
	seg  *segment
	live []int // stripes
	stay *era
}

// exclude waits until no other upkeep is working on a segment.
func (s *Store) exclude(ctx context.Context, id SegmentID) (done func(), err error) {
	for {
		s.mu.Lock()
		other := s.busy[id]
		if other == nil {
			s.busy[id] = make(chan struct{})
		}
		s.mu.Unlock()
		if other == nil {
			return func() {
				s.mu.Lock()
				defer s.mu.Unlock()
				close(s.busy[id])
				delete(s.busy, id)
			}, nil
		}
		select {
		case <-other:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// settle seals a segment if it is open, and waits until it is durable.
func (s *Store) settle(ctx context.Context, id SegmentID) error {
	if err := s.writable(); err != nil {
		return err
	}
	for pause := time.Duration(0); ; pause = time.Millisecond {
		s.mu.Lock()
		f := s.active[id]
		s.mu.Unlock()
		if f == nil {
			return nil
		}
		// After the first turn, only a write that is about to be mapped holds it.
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
		s.seal(f)
		s.meta.Touch()
		if err := s.meta.Commit(); err != nil {
			return err
		}
	}
}

// visiting runs work while the segment's chunks cannot be reused.
func (s *Store) visiting(id SegmentID, work func(visit) error) error {
	var v visit
	err := s.meta.View(func(tx *metadata.Tx) error {
		if v.seg = s.peek(tx, id); v.seg == nil {
			return errGone
		}
		v.live, v.stay = liveStripes(tx, v.seg), s.eras.enter()
		return nil
	})
	if v.stay != nil {
		defer s.eras.leave(v.stay)
	}
	if err != nil {
		return err
	}
	return work(v)
}

// changing runs upkeep that changes a segment, once it has settled. A segment
// that has been freed needs none.
func (s *Store) changing(ctx context.Context, id SegmentID, work func() error) error {
	done, err := s.exclude(ctx, id)
	if err != nil {
		return err
	}
	defer done()
	if err = s.settle(ctx, id); err == nil {
		err = work()
	}
	if errors.Is(err, errGone) {
		return nil
	}
	return err
}

// replace swaps a settled segment's record, and frees the chunks that it no
// longer names.
func (s *Store) replace(old, now *segment) error {
	return s.meta.Update(func(tx *metadata.Tx) error {
		if s.peek(tx, old.id) == nil {
			return errGone
		}
		was, r := old.record(true), now.record(true)
		s.putRecord(tx, old.id, r)
		kept := r.chunks()
		s.freeing = append(s.freeing, slices.DeleteFunc(was.chunks(), func(c array.Chunk) bool { return slices.Contains(kept, c) })...)
		s.missingSlots.Add(r.missingSlots() - was.missingSlots())
		live := getUsage(tx, old.id).live
		now.profile.segments.Add(1)
		now.profile.live.Add(live)
		old.profile.live.Add(-live)
		s.supersede(old)
		return nil
	})
}
