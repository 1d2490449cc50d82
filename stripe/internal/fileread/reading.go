package fileread

import (
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/chunkpin"
	"github.com/ecfs/ecfs/stripe/internal/gather"
	"github.com/ecfs/ecfs/stripe/internal/readahead"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A Reading is a range of a file as it stood when it was located.
type Reading struct {
	reader  *Reader
	pin     *chunkpin.Pin
	class   array.Class
	parts   []part
	err     error
	advised []*readahead.Batch // readahead to start

	buffers []*array.Buffer
	gathers []*gather.Gather
	batches []*readahead.Batch
	slices  [][]byte

	onePart  [1]part
	oneSlice [1][]byte
}

// A part is a run of the bytes read, and where they come from.
type part struct {
	byterange.Range                  // stored in seg, or in the file for a hole
	seg             *segment.Segment // nil for a hole

	memory []byte
	batch  *readahead.Batch
	span   gather.Span
}

// zeros serves holes. Nothing writes to it.
var zeros [256 << 10]byte

// Slices reads the bytes, and returns them in order. They are verified, must not
// be changed, and last until Release. Call it once.
func (r *Reading) Slices() ([][]byte, error) {
	defer r.unpin()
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
	r.reader.Ahead.Start(r.advised, r.pin)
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
			rest := part{Range: byterange.Range{From: end, To: p.To}, seg: p.seg}
			p.To = end
			r.parts = slices.Insert(r.parts, i+1, rest)
		}
	}
}

// findSource sets the source of p's first byte, and returns how far it serves.
func (r *Reading) findSource(p *part) int64 {
	size := p.seg.Profile.StripeBytes
	stripe := p.From / size
	if buffer := p.seg.InMemory(int(stripe)); buffer != nil {
		r.buffers = append(r.buffers, buffer)
		end := min(p.To, (stripe+1)*size)
		p.memory = buffer.Bytes()[p.From-stripe*size : end-stripe*size]
		return end
	}
	b, end := r.reader.Ahead.Find(p.seg, p.Range)
	if b != nil {
		p.batch, r.batches = b, append(r.batches, b)
		return end
	}
	for stripe++; stripe*size < end; stripe++ {
		if buffer := p.seg.InMemory(int(stripe)); buffer != nil {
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
			p.span = r.gatherFor(p.seg, first).WantRange(p.Range)
		}
	}
	for _, g := range r.gathers[first:] {
		g.Start()
	}
	for _, g := range r.gathers[first:] {
		r.complete(g)
	}
}

// gatherFor shares one gather among a segment's parts, so that requests join.
func (r *Reading) gatherFor(seg *segment.Segment, first int) *gather.Gather {
	for _, g := range r.gathers[first:] {
		if g.Seg == seg {
			return g
		}
	}
	g := r.reader.Engine.NewGather(seg, gather.Options{Class: r.class, Pin: r.pin, Heal: true})
	r.gathers = append(r.gathers, g)
	return g
}

func (r *Reading) complete(g *gather.Gather) {
	g.Finish()
	if g.Decoded > 0 {
		r.reader.Recovered(g.Seg.ID, g.Decoded)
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
		// Readahead leaves bad blocks alone, so what it lacks gets an exact read.
		if p.span = p.batch.Await(r.pin); p.span.Lost(p.Range) != nil {
			g := r.gatherFor(p.seg, len(r.gathers))
			p.span = g.WantRange(p.Range)
			g.Start()
			r.complete(g)
		}
	}
	if lost := p.span.Lost(p.Range); lost != nil {
		r.reader.Damage.Note(p.seg, lost)
		return fmt.Errorf("segment %d, at offset %d: %w", p.seg.ID, lost[0].From, segment.ErrDamaged)
	}
	r.slices = p.span.AppendBytes(r.slices, p.Range)
	return nil
}

// unpin lets the chunks go, once every read that needs them has been sent.
func (r *Reading) unpin() {
	if r.pin != nil {
		r.startAdvised()
		r.pin.Unref()
		r.pin = nil
	}
}

// Release frees the memory that Slices returned. It must always be called.
func (r *Reading) Release() {
	r.unpin()
	for _, buffer := range r.buffers {
		buffer.Release()
	}
	for _, g := range r.gathers {
		g.Release()
	}
	for _, b := range r.batches {
		b.Release()
	}
	r.buffers, r.gathers, r.batches = nil, nil, nil
}
