package codes

import "slices"

// solveByChains offers recipes for a code whose checks are short: the parity
// chains of an XOR code, or the local groups of an LRC.
func solveByChains(p *problem) []*recipe {
	var candidates []*recipe
	options, plain := p.repairOptions()
	if options != nil {
		candidates = append(candidates, chooseJointly(p, options))
	}
	var dense *recipe
	if !plain {
		if dense = p.eliminate(); dense == nil {
			return nil
		}
		candidates = append(candidates, dense)
		if r := p.searchSolvableChains(); r != nil {
			candidates = append(candidates, r)
		}
	}
	return append(candidates, p.peel(dense))
}

// repairOptions lists, for each target, the equations that hold no other lost
// cell; nil if some target has none. It reports whether all are plain checks.
func (p *problem) repairOptions() (options [][]check, plain bool) {
	direct := map[int][]check{}
	var doubles []check
	for _, equation := range p.checks() {
		switch lost := termsIn(equation, p.lost); len(lost) {
		case 1:
			direct[lost[0].symbol] = append(direct[lost[0].symbol], equation)
		case 2:
			doubles = append(doubles, equation)
		}
	}
	// EVENODD's diagonals all share some cells, so they serve only once such a
	// cell is cancelled by its own row.
	summed := map[int][]check{}
	for _, equation := range doubles {
		lost := termsIn(equation, p.lost)
		for i, target := range lost {
			for _, other := range direct[lost[1-i].symbol] {
				if p.targets.Has(target.symbol) && isXOR(equation) && isXOR(other) {
					summed[target.symbol] = append(summed[target.symbol], p.xorOf(equation, other))
				}
			}
		}
	}
	for target := range p.targets.All() {
		all := append(direct[target], summed[target]...)
		if len(all) == 0 {
			return nil, false
		}
		options = append(options, all)
	}
	return options, len(summed) == 0
}

func termsIn(equation check, cells CellSet) []term {
	var found []term
	for _, t := range equation {
		if cells.Has(t.symbol) {
			found = append(found, t)
		}
	}
	return found
}

func (p *problem) xorOf(a, b check) check {
	row := make([]byte, p.size())
	for _, t := range slices.Concat(a, b) {
		row[t.symbol] ^= 1
	}
	return nonZeroTerms(row)
}

// peel solves one lost cell at a time, from a check in which it is the last
// unknown. That takes far less arithmetic than elimination, from whose recipe
// it borrows the lightest definition whenever no such check is left.
func (p *problem) peel(dense *recipe) *recipe {
	r, unknown := newRecipe(p.size()), p.lost.Clone()
	for unknown.intersects(p.targets) {
		before := len(r.definitions)
		for _, equation := range p.checks() {
			if left := termsIn(equation, unknown); len(left) == 1 {
				r.solveFor(left[0].symbol, equation)
				unknown.Remove(left[0].symbol)
			}
		}
		if len(r.definitions) > before {
			continue
		}
		var lightest *definition
		for i, d := range dense.definitions {
			if unknown.Has(d.symbol) && (lightest == nil || len(d.sum) < len(lightest.sum)) {
				lightest = &dense.definitions[i]
			}
		}
		r.define(lightest.symbol, lightest.sum)
		unknown.Remove(lightest.symbol)
	}
	return r
}
