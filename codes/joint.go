package codes

import "math/bits"

// jointStepsMax bounds the search for the best set of chains to about a
// millisecond. It is exact up to 13 lost cells with two chains each.
const jointStepsMax = 1 << 14

// jointSearch picks one option for each target so that their union is cheapest.
type jointSearch struct {
	*problem
	extra  [][]CellSet // by target and option: the cells read for it alone
	unions []CellSet   // unions[i] covers the choices for the first i targets
	choice []int

	best      []int
	bestPrice price
	steps     int
}

func chooseJointly(p *problem, options [][]check) *recipe {
	s := &jointSearch{problem: p, choice: make([]int, len(options)), best: make([]int, len(options))}
	for _, equations := range options {
		var sets []CellSet
		for _, equation := range equations {
			sets = append(sets, p.extraReads(equation))
		}
		s.extra = append(s.extra, sets)
	}
	for range len(options) + 1 {
		s.unions = append(s.unions, NewCellSet(p.size()))
	}
	s.descend()
	s.steps = 0
	s.branch(0)

	r := newRecipe(p.size())
	for i, target := range p.targets.list() {
		r.solveFor(target, options[i][s.best[i]])
	}
	return r
}

// extraReads returns the cells that would be read just to use an equation.
func (p *problem) extraReads(equation check) CellSet {
	set := NewCellSet(p.size())
	for _, t := range equation {
		if !p.free.Has(t.symbol) && !p.lost.Has(t.symbol) {
			set.Add(t.symbol)
		}
	}
	return set
}

// extend adds a target's choice to the union and returns the union's size.
func (s *jointSearch) extend(target int) int {
	s.steps++
	size, union := 0, s.unions[target+1]
	for i, word := range s.extra[target][s.choice[target]] {
		union[i] = s.unions[target][i] | word
		size += bits.OnesCount64(union[i])
	}
	return size
}

// offer keeps the complete choice, whose union has the given size, if it is the best yet.
func (s *jointSearch) offer(size int) bool {
	if size > s.bestPrice.cells {
		return false
	}
	price := s.priceOf(s.unions[len(s.choice)])
	if !price.less(s.bestPrice) {
		return false
	}
	s.bestPrice = price
	copy(s.best, s.choice)
	return true
}

// descend changes one choice at a time while that helps. It gives branch a
// good bound, and is what a case too large for branch ends up with.
func (s *jointSearch) descend() {
	evaluate := func() bool {
		size := 0
		for target := range s.choice {
			size = s.extend(target)
		}
		return s.offer(size)
	}
	s.bestPrice.cells = s.size() + 1
	for improved := evaluate(); improved && s.steps < jointStepsMax; {
		improved = false
		for target, options := range s.extra {
			for option := range options {
				if option != s.best[target] {
					s.choice[target] = option
					improved = evaluate() || improved
				}
			}
			s.choice[target] = s.best[target]
		}
	}
}

func (s *jointSearch) branch(target int) {
	for option := range s.extra[target] {
		if s.steps >= jointStepsMax {
			return
		}
		s.choice[target] = option
		switch size := s.extend(target); {
		case target == len(s.choice)-1:
			s.offer(size)
		case size <= s.bestPrice.cells:
			s.branch(target + 1)
		}
	}
}

// searchSolvableChains rebuilds one column of a small code whose chains cross
// it more than once, as STAR's do. It tries every set of as many chains as there
// are lost cells, and returns nil for any other problem.
func (p *problem) searchSolvableChains() *recipe {
	const checksMax = 18 // at most 50,000 sets, nearly all cut off early
	checks := p.checks()
	if p.rows == 1 || len(checks) > checksMax || p.targets.Len() != p.rows || !p.lost.equal(p.targets) {
		return nil
	}
	extra := make([]CellSet, len(checks))
	for i, equation := range checks {
		extra[i] = p.extraReads(equation)
	}
	var best *recipe
	fewest := p.size()
	var extend func(chosen []check, union CellSet, first int)
	extend = func(chosen []check, union CellSet, first int) {
		if len(chosen) == p.rows {
			narrowed := *p
			narrowed.base = &base{rows: p.rows, columns: p.columns, checks: func() []check { return chosen }}
			if dense := narrowed.eliminate(); dense != nil {
				best, fewest = narrowed.peel(dense), union.Len()
			}
			return
		}
		wider := NewCellSet(p.size())
		for next := first; len(checks)-next >= p.rows-len(chosen); next++ {
			for i := range wider {
				wider[i] = union[i] | extra[next][i]
			}
			if wider.Len() < fewest {
				extend(append(chosen, checks[next]), wider, next+1)
			}
		}
	}
	extend(nil, NewCellSet(p.size()), 0)
	return best
}
