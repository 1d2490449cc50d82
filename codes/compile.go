package codes

import (
	"slices"

	"github.com/ecfs/ecfs/codes/internal/gf"
)

// A batch is a run of definitions that one kernel computes in one pass.
type batch struct {
	inputs      []int
	definitions []definition
	terms       int
}

// fuse batches neighbouring definitions that read nearly the same symbols, so
// that each input is loaded once for all of them.
func fuse(r *recipe) []batch {
	var batches []batch
	reads, writes := NewCellSet(r.symbols), NewCellSet(r.symbols)
	for _, d := range r.definitions {
		if len(batches) == 0 || !batches[len(batches)-1].accepts(d, reads, writes) {
			batches = append(batches, batch{})
			reads.Clear()
			writes.Clear()
		}
		b := &batches[len(batches)-1]
		for _, t := range d.sum {
			if !reads.Has(t.symbol) {
				reads.Add(t.symbol)
				b.inputs = append(b.inputs, t.symbol)
			}
		}
		writes.Add(d.symbol)
		b.definitions, b.terms = append(b.definitions, d), b.terms+len(d.sum)
	}
	return batches
}

func (b *batch) accepts(d definition, reads, writes CellSet) bool {
	if isXOR(d.sum) && isXOR(b.definitions[0].sum) || len(d.sum) == 0 || len(b.inputs) == 0 {
		return false
	}
	inputs := len(b.inputs)
	for _, t := range d.sum {
		if writes.Has(t.symbol) {
			return false
		}
		if !reads.Has(t.symbol) {
			inputs++
		}
	}
	// Kernels multiply by zeros too, so keep the matrix four fifths full.
	return 4*inputs*(len(b.definitions)+1) <= 5*(b.terms+len(d.sum))
}

func isXOR(sum []term) bool {
	return !slices.ContainsFunc(sum, func(t term) bool { return t.factor != 1 })
}

// matrix uses position, which has room for every symbol, as scratch.
func (b *batch) matrix(position []int) gf.Matrix {
	for i, symbol := range b.inputs {
		position[symbol] = i
	}
	m := gf.NewMatrix(len(b.definitions), len(b.inputs))
	for i, d := range b.definitions {
		for _, t := range d.sum {
			m[i][position[t.symbol]] = t.factor
		}
	}
	return m
}

// compile turns a pruned recipe into a program that writes only the given
// cells. All else that it defines lives in scratch buffers, which are reused.
func compile(r *recipe, outputs CellSet) *Program {
	batches := fuse(r)
	lastUse := make([]int, r.symbols)
	for i, b := range batches {
		for _, symbol := range b.inputs {
			lastUse[symbol] = i
		}
	}
	p := &Program{steps: make([]step, len(batches))}
	homes, position := make([]operand, r.symbols), make([]int, r.symbols)
	for cell := range r.cells {
		homes[cell] = operand(cell)
	}
	var idle []operand
	touched := NewCellSet(r.cells)
	for i, b := range batches {
		s := step{operands: make([]operand, 0, len(b.inputs)+len(b.definitions))}
		for _, symbol := range b.inputs {
			s.operands = append(s.operands, homes[symbol])
		}
		for _, d := range b.definitions {
			if !outputs.Has(d.symbol) {
				if len(idle) == 0 {
					idle = append(idle, ^operand(p.scratch))
					p.scratch++
				}
				homes[d.symbol], idle = idle[len(idle)-1], idle[:len(idle)-1]
			}
			s.operands = append(s.operands, homes[d.symbol])
		}
		for _, symbol := range b.inputs {
			if lastUse[symbol] == i && homes[symbol] < 0 {
				idle = append(idle, homes[symbol])
			}
		}
		for _, o := range s.operands {
			if o >= 0 {
				touched.Add(int(o))
			}
		}
		s.kernel = gf.NewKernel(b.matrix(position))
		p.steps[i] = s
		p.widest = max(p.widest, len(s.operands))
		p.footprint += stepOverheadBytes + 10*len(b.inputs)*len(b.definitions)
	}
	p.cells = touched.list()
	p.strip = stripFor(len(p.steps), len(p.cells)+p.scratch)
	return p
}

const stepOverheadBytes = 256

// stripFor returns how much of each cell a program takes at a time, so that a
// later step finds in cache what an earlier one touched.
func stripFor(steps, buffers int) int {
	const (
		cacheBytes = 256 << 10 // within the second-level cache of any server
		page       = 4096      // cells are aligned, so less would only crowd a few cache sets
		unlimited  = 1 << 30
	)
	if steps == 1 {
		return unlimited
	}
	return max(page, cacheBytes/buffers&^(page-1))
}
