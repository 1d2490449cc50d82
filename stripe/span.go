package stripe

import (
	"slices"
	"sort"
)

// A span is a gather's view of a range of a segment's data: its pieces, in the
// order of their bytes.
type span struct {
	pieces []piece
	starts []int64 // of each piece, and then the end of the last
}

// wantRange asks for the blocks that cover r, in one buffer.
func (g *gather) wantRange(r Range) span {
	p := g.seg.profile
	cell := int64(p.cell)
	from, to := r.From/blockSize*blockSize, (r.To+blockSize-1)/blockSize*blockSize
	buffer := g.allocate(int(to - from))

	// A decode needs the same bytes of every cell, so the cells of the first and
	// last stripes are cut wherever the range starts or ends within one.
	type part struct {
		task *task
		cell int
	}
	var sp span
	var parts []part
	for stripe := from / p.stripeBytes; stripe*p.stripeBytes < to; stripe++ {
		base := stripe * p.stripeBytes
		first, last := max(from, base), min(to, base+p.stripeBytes)
		cuts := [4]int64{0, min(first%cell, last%cell), max(first%cell, last%cell), cell}
		var tasks [3]*task
		for at := first; at < last; {
			band := 0
			for cuts[band+1] <= at%cell {
				band++
			}
			if tasks[band] == nil {
				tasks[band] = g.newTask(int(stripe), int(cuts[band]), int(cuts[band+1]))
			}
			parts, sp.starts = append(parts, part{tasks[band], g.seg.order[(at-base)/cell]}), append(sp.starts, at)
			at += cuts[band+1] - cuts[band]
		}
	}
	sp.starts, sp.pieces = append(sp.starts, to), make([]piece, len(parts))
	for i, part := range parts {
		wanted := g.locate(&sp.pieces[i], part.task, part.cell)
		wanted.data, wanted.buffer = buffer.Bytes()[sp.starts[i]-from:sp.starts[i+1]-from], buffer
		part.task.wanted = append(part.task.wanted, wanted)
	}
	return sp
}

// covering lists the pieces that hold part of r, with their starts.
func (sp span) covering(r Range, yield func(p *piece, start int64, size int)) {
	first := sort.Search(len(sp.pieces), func(i int) bool { return sp.starts[i+1] > r.From })
	for i := first; i < len(sp.pieces) && sp.starts[i] < r.To; i++ {
		yield(&sp.pieces[i], sp.starts[i], int(sp.starts[i+1]-sp.starts[i]))
	}
}

// lost lists the parts of r that the gather could not get.
func (sp span) lost(r Range) (ranges []Range) {
	sp.covering(r, func(p *piece, start int64, size int) {
		for _, gap := range p.missing(size) {
			if gap = (Range{max(r.From, start+gap.From), min(r.To, start+gap.To)}); gap.From < gap.To {
				ranges = appendRange(ranges, gap)
			}
		}
	})
	return ranges
}

// appendBytes appends the bytes of r, none of which is lost.
func (sp span) appendBytes(out [][]byte, r Range) [][]byte {
	var last *piece
	sp.covering(r, func(p *piece, start int64, size int) {
		data := p.data[max(r.From-start, 0):min(r.To-start, int64(size))]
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

// lostData lists the ranges of the segment's data that tasks over whole cells
// wanted and could not get.
func (g *gather) lostData() (ranges []Range) {
	p := g.seg.profile
	for _, t := range g.tasks {
		for _, wanted := range t.wanted {
			if wanted.state == good || !p.code.IsData(wanted.cell) {
				continue
			}
			start := int64(t.stripe)*p.stripeBytes + int64(slices.Index(g.seg.order, wanted.cell)*p.cell)
			for _, gap := range wanted.missing(p.cell) {
				ranges = append(ranges, Range{start + gap.From, start + gap.To})
			}
		}
	}
	return joined(ranges)
}
