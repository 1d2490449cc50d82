package gather

import (
	"slices"
	"sort"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A Span is a gather's view of a range of a segment's data: its pieces, in the
// order of their bytes.
type Span struct {
	pieces []Piece
	starts []int64 // of each piece, and then the end of the last
}

// WantRange asks for the blocks that cover r, in one buffer.
func (g *Gather) WantRange(r byterange.Range) Span {
	p := g.Seg.Profile
	cell := int64(p.Cell)
	from, to := r.From/segment.BlockSize*segment.BlockSize, (r.To+segment.BlockSize-1)/segment.BlockSize*segment.BlockSize
	buffer := g.Allocate(int(to - from))

	// A decode needs the same bytes of every cell, so the cells of the first and
	// last stripes are cut wherever the range starts or ends within one.
	type part struct {
		task *Task
		cell int
	}
	var sp Span
	var parts []part
	for stripe := from / p.StripeBytes; stripe*p.StripeBytes < to; stripe++ {
		base := stripe * p.StripeBytes
		first, last := max(from, base), min(to, base+p.StripeBytes)
		cuts := [4]int64{0, min(first%cell, last%cell), max(first%cell, last%cell), cell}
		var tasks [3]*Task
		for at := first; at < last; {
			band := 0
			for cuts[band+1] <= at%cell {
				band++
			}
			if tasks[band] == nil {
				tasks[band] = g.newTask(int(stripe), int(cuts[band]), int(cuts[band+1]))
			}
			parts, sp.starts = append(parts, part{tasks[band], g.Seg.Order[(at-base)/cell]}), append(sp.starts, at)
			at += cuts[band+1] - cuts[band]
		}
	}
	sp.starts, sp.pieces = append(sp.starts, to), make([]Piece, len(parts))
	for i, part := range parts {
		wanted := g.locate(&sp.pieces[i], part.task, part.cell)
		wanted.Data, wanted.buffer = buffer.Bytes()[sp.starts[i]-from:sp.starts[i+1]-from], buffer
		part.task.Wanted = append(part.task.Wanted, wanted)
	}
	return sp
}

// covering lists the pieces that hold part of r, with their starts.
func (sp Span) covering(r byterange.Range, yield func(p *Piece, start int64, size int)) {
	first := sort.Search(len(sp.pieces), func(i int) bool { return sp.starts[i+1] > r.From })
	for i := first; i < len(sp.pieces) && sp.starts[i] < r.To; i++ {
		yield(&sp.pieces[i], sp.starts[i], int(sp.starts[i+1]-sp.starts[i]))
	}
}

// Lost lists the parts of r that the gather could not get.
func (sp Span) Lost(r byterange.Range) (ranges []byterange.Range) {
	sp.covering(r, func(p *Piece, start int64, size int) {
		for _, gap := range p.missing(size) {
			if gap = (byterange.Range{From: max(r.From, start+gap.From), To: min(r.To, start+gap.To)}); gap.From < gap.To {
				ranges = byterange.Append(ranges, gap)
			}
		}
	})
	return ranges
}

// AppendBytes appends the bytes of r, none of which is lost.
func (sp Span) AppendBytes(out [][]byte, r byterange.Range) [][]byte {
	var last *Piece
	sp.covering(r, func(p *Piece, start int64, size int) {
		data := p.Data[max(r.From-start, 0):min(r.To-start, int64(size))]
		if last != nil && last.buffer == p.buffer && adjoins(out[len(out)-1], data) {
			previous := out[len(out)-1]
			out[len(out)-1] = previous[:len(previous)+len(data)]
		} else {
			out = append(out, data)
		}
		last = p
	})
	return out
}

// adjoins reports whether b follows a in the same memory.
func adjoins(a, b []byte) bool {
	return cap(a)-len(a) >= len(b) && &a[:len(a)+1][len(a)] == &b[0]
}

// LostData lists the ranges of the segment's data that tasks over whole cells
// wanted and could not get.
func (g *Gather) LostData() (ranges []byterange.Range) {
	p := g.Seg.Profile
	for _, t := range g.Tasks {
		for _, wanted := range t.Wanted {
			if wanted.State == Good || !p.Code.IsData(wanted.Cell) {
				continue
			}
			start := int64(t.Stripe)*p.StripeBytes + int64(slices.Index(g.Seg.Order, wanted.Cell)*p.Cell)
			for _, gap := range wanted.missing(p.Cell) {
				ranges = append(ranges, byterange.Range{From: start + gap.From, To: start + gap.To})
			}
		}
	}
	return byterange.Merge(ranges)
}

// WantedTransfers writes the wanted pieces to their places. What is lost goes
// as zeros, which fail their checksums.
func (g *Gather) WantedTransfers() (transfers []segment.Transfer) {
	size := g.Seg.Profile.Cell
	var blank *array.Buffer
	for _, t := range g.Tasks {
		for _, p := range t.Wanted {
			write := p.transfer()
			if p.State != Good && p.gaps == nil {
				if blank == nil {
					blank = g.Allocate(size)
					clear(blank.Bytes())
				}
				write.Data, write.Buffer = blank.Bytes()[:size], blank
			}
			transfers = append(transfers, write)
		}
	}
	return transfers
}
