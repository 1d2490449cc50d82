package stripe

import (
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

// A Reading is a range of a file as it stood when it was located.
type Reading struct {
	store   *Store
	stay    *era
	parts   []part
	err     error
	advised []*batch // readahead to start

	buffers []*array.Buffer
	gathers []*gather
	batches []*batch
	slices  [][]byte

	onePart  [1]part
	oneSlice [1][]byte
}

// A part is a run of the bytes read, and where they come from.
type part struct {
	Range
	seg *segment // nil for a hole

	memory []byte
	batch  *batch
	span   span
}

// zeros serves holes. Nothing writes to it.
var zeros [256 << 10]byte

// Locate finds n bytes of a file at off. The disks are read by Slices, after the
// transaction. A direct read gets no readahead until it proves sequential.
func (s *Store) Locate(tx *metadata.Tx, ino uint64, off int64, n int, direct bool) *Reading {
	r := &Reading{store: s, stay: s.eras.enter()}
	r.parts, r.slices = r.onePart[:0], r.oneSlice[:0]
	at, end := off, off+int64(n)
	if n > 0 {
		s.Extents(tx, ino, off, func(e Extent) bool {
			if e = e.clip(at, end); e.Length <= 0 {
				return e.FileOffset < end
			}
			seg := s.segment(tx, e.Segment)
			if seg == nil || e.stored().To > seg.written() {
				r.err = fmt.Errorf("inode %d has an invalid extent at offset %d: %w", ino, e.FileOffset, ErrDamaged)
				return false
			}
			if e.FileOffset > at {
				r.parts = append(r.parts, part{Range: Range{at, e.FileOffset}})
			}
			r.parts, at = append(r.parts, part{Range: e.stored(), seg: seg}), e.end()
			return at < end
		})
	}
	if at < end {
		r.parts = append(r.parts, part{Range: Range{at, end}})
	}
	// An invalid record has no known length, so what looks like a hole after it may be data.
	if r.err == nil && n > 0 && r.parts[0].seg == nil {
		if e, ok := extentFrom(tx, ino, off); ok && e.Segment == 0 {
			r.err = fmt.Errorf("inode %d has an invalid extent at offset %d: %w", ino, e.FileOffset, ErrDamaged)
		}
	}
	if r.err == nil && n > 0 {
		r.advised = s.ahead.advise(tx, r.stay, ino, Range{off, end}, r.parts, direct)
	}
	return r
}

// Slices reads the bytes, and returns them in order. They are verified, must not
// be changed, and last until Release. Call it once.
func (r *Reading) Slices() ([][]byte, error) {
	defer r.leave()
	if r.err != nil {
		return nil, r.err
	}
	r.startAdvised()
	r.findSources()
	r.gatherRest()
	for i := range r.parts {
		if err := r.deliver(&r.parts[i]); err != nil {
			return nil, err
		}
	}
	return r.slices, nil
}

func (r *Reading) startAdvised() {
	for _, b := range r.advised {
		b.start()
		b.release()
	}
	r.advised = nil
}

// findSources cuts the parts wherever their source changes, and takes what is
// in memory, or on its way there.
func (r *Reading) findSources() {
	for i := 0; i < len(r.parts); i++ {
		p := &r.parts[i]
		if p.seg == nil {
			continue
		}
		if end := r.findSource(p); end < p.To {
			rest := part{Range: Range{end, p.To}, seg: p.seg}
			p.To = end
			r.parts = slices.Insert(r.parts, i+1, rest)
		}
	}
}

// findSource sets the source of p's first byte, and returns how far it serves.
func (r *Reading) findSource(p *part) int64 {
	size := p.seg.profile.stripeBytes
	stripe := p.From / size
	if buffer := p.seg.inMemory(int(stripe)); buffer != nil {
		r.buffers = append(r.buffers, buffer)
		end := min(p.To, (stripe+1)*size)
		p.memory = buffer.Bytes()[p.From-stripe*size : end-stripe*size]
		return end
	}
	b, end := r.store.ahead.find(p.seg, p.Range)
	if b != nil {
		p.batch, r.batches = b, append(r.batches, b)
		return end
	}
	for stripe++; stripe*size < end; stripe++ {
		if buffer := p.seg.inMemory(int(stripe)); buffer != nil {
			buffer.Release()
			return stripe * size
		}
	}
	return end
}

// gatherRest reads exactly the parts that have no other source.
func (r *Reading) gatherRest() {
	first := len(r.gathers)
	for i := range r.parts {
		if p := &r.parts[i]; p.seg != nil && p.memory == nil && p.batch == nil {
			p.span = r.gatherFor(p.seg, first).wantRange(p.Range)
		}
	}
	for _, g := range r.gathers[first:] {
		g.start()
	}
	for _, g := range r.gathers[first:] {
		r.complete(g)
	}
}

// gatherFor shares one gather among a segment's parts, so that requests join.
func (r *Reading) gatherFor(seg *segment, first int) *gather {
	for _, g := range r.gathers[first:] {
		if g.seg == seg {
			return g
		}
	}
	g := r.store.newGather(seg, manner{class: array.Foreground, stay: r.stay, heal: true})
	r.gathers = append(r.gathers, g)
	return g
}

func (r *Reading) complete(g *gather) {
	g.finish()
	if g.decoded > 0 {
		r.store.observer.Recovered(g.seg.id, g.decoded)
	}
}

func (r *Reading) deliver(p *part) error {
	switch {
	case p.seg == nil:
		for n := p.To - p.From; n > 0; n -= int64(len(zeros)) {
			r.slices = append(r.slices, zeros[:min(n, int64(len(zeros)))])
		}
		return nil
	case p.memory != nil:
		r.slices = append(r.slices, p.memory)
		return nil
	case p.batch != nil:
		if p.span = p.batch.await(r.stay); p.span.lost(p.Range) != nil {
			g := r.gatherFor(p.seg, len(r.gathers))
			p.span = g.wantRange(p.Range)
			g.start()
			r.complete(g)
		}
	}
	if lost := p.span.lost(p.Range); lost != nil {
		r.store.noteDamage(p.seg, lost)
		return fmt.Errorf("segment %d, at offset %d: %w", p.seg.id, lost[0].From, ErrDamaged)
	}
	r.slices = p.span.appendBytes(r.slices, p.Range)
	return nil
}

func (r *Reading) leave() {
	if r.stay != nil {
		r.startAdvised()
		r.store.eras.leave(r.stay)
		r.stay = nil
	}
}

// Release frees the memory that Slices returned. It must always be called.
func (r *Reading) Release() {
	r.leave()
	for _, buffer := range r.buffers {
		buffer.Release()
	}
	for _, g := range r.gathers {
		g.release()
	}
	for _, b := range r.batches {
		b.release()
	}
	r.buffers, r.gathers, r.batches = nil, nil, nil
}
