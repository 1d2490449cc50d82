package codes

import (
	"slices"

	"github.com/ecfs/ecfs/codes/internal/gf"
)

// A recipe is a list of definitions, each of which uses only cells that are
// read and symbols defined before it. Symbols below cells are the cells
// themselves; the rest are intermediate results. None is defined twice.
type recipe struct {
	cells, symbols int
	definitions    []definition
	reads          CellSet // set by prune
}

type definition struct {
	symbol int
	sum    []term // of distinct symbols; empty means zero
}

func newRecipe(cells int) *recipe { return &recipe{cells: cells, symbols: cells} }

func (r *recipe) define(symbol int, sum []term) {
	r.definitions = append(r.definitions, definition{symbol, sum})
}

// solveFor defines a cell from an equation that holds it.
func (r *recipe) solveFor(cell int, equation check) {
	at := slices.IndexFunc(equation, func(t term) bool { return t.symbol == cell })
	sum, scale := slices.Concat(equation[:at], equation[at+1:]), gf.Inv(equation[at].factor)
	for i := range sum {
		sum[i].factor = gf.Mul(sum[i].factor, scale)
	}
	r.define(cell, sum)
}

// intermediate defines a new symbol and returns it.
func (r *recipe) intermediate(sum []term) int {
	r.define(r.symbols, sum)
	r.symbols++
	return r.symbols - 1
}

// prune drops what the targets do not depend on, and finds the cells to read.
func (r *recipe) prune(targets CellSet) {
	needed := NewCellSet(r.symbols)
	copy(needed, targets)
	kept := len(r.definitions)
	for _, d := range slices.Backward(r.definitions) {
		if !needed.Has(d.symbol) {
			continue
		}
		needed.Remove(d.symbol)
		for _, t := range d.sum {
			needed.Add(t.symbol)
		}
		kept--
		r.definitions[kept] = d
	}
	r.definitions, r.reads = r.definitions[kept:], needed
}

// work counts multiplications.
func (r *recipe) work() int {
	n := 0
	for _, d := range r.definitions {
		n += len(d.sum)
	}
	return n
}

// include appends the recipe of a part, whose cell i is cells[i] here.
func (r *recipe) include(part *recipe, cells []int) {
	rename := func(symbol int) int {
		if symbol < part.cells {
			return cells[symbol]
		}
		return symbol - part.cells + r.symbols
	}
	for _, d := range part.definitions {
		sum := make([]term, len(d.sum))
		for i, t := range d.sum {
			sum[i] = term{rename(t.symbol), t.factor}
		}
		r.define(rename(d.symbol), sum)
	}
	r.symbols += part.symbols - part.cells
}
