package codes

import "github.com/ecfs/ecfs/codes/internal/gf"

// eliminate solves any problem that has a solution, by Gaussian elimination on
// the checks, and otherwise returns nil. Each target comes straight from cells read.
func (p *problem) eliminate() *recipe {
	solved := p.solveTargets()
	if solved == nil {
		return nil
	}
	r := newRecipe(p.size())
	for i, target := range p.targets.list() {
		solved[i][target] = 0
		r.define(target, nonZeroTerms(solved[i]))
	}
	return r
}

// solveTargets returns, for each target, an equation that is one there and
// holds no other lost cell.
func (p *problem) solveTargets() gf.Matrix {
	checks := p.checks()
	// Padding lets every row operation run on whole vectors.
	unused := gf.NewMatrix(len(checks), (p.size()+31)&^31)
	for i, equation := range checks {
		for _, t := range equation {
			unused[i][t.symbol] = t.factor
		}
	}
	var solved gf.Matrix
	spend := func(cell int) (pivot []byte) {
		if unused.Pivot(cell) {
			pivot, unused = unused[0], unused[1:]
			solved.Cancel(cell, pivot)
		}
		return pivot
	}
	for cell := range p.lost.All() {
		if !p.targets.Has(cell) {
			spend(cell)
		}
	}
	for cell := range p.targets.All() {
		pivot := spend(cell)
		if pivot == nil {
			return nil
		}
		solved = append(solved, pivot)
	}
	// Each equation left over saves reading one cell; spend them on the dearest.
	for _, column := range p.dearestFirst() {
		for cell := column * p.rows; cell < (column+1)*p.rows; cell++ {
			if !p.lost.Has(cell) && !p.free.Has(cell) {
				spend(cell)
			}
		}
	}
	// Any still left save arithmetic.
	for cell := range p.free.All() {
		spend(cell)
	}
	return solved
}
