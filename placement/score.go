package placement

import (
	"math/bits"

	"github.com/ecfs/ecfs/codes"
)

// scoredReadMax is the longest read, in cells, that the tuned layout is made for.
const scoredReadMax = 18

// A cellMask is a set of cells that costs no allocation.
type cellMask interface {
	[1]uint64 | [tunedCellsMax / 64]uint64
}

// readScorer sums the extra cells that degraded reads fetch under an order, over
// every start, length and lost disk. It repeats the planner's joint choice of
// chains in a form fast enough for a search, and rescores only the windows of
// the order whose cells changed.
type readScorer[M cellMask] struct {
	rows    int
	repairs [][]M // by cell: the chains that repair it when its column is lost
	// weights[start][length-1] counts the reads that take just that window of a stripe.
	weights [][scoredReadMax]int
	windows [][scoredReadMax]window[M]
	changes []windowChange[M]
	unions  [][]M // by column: every choice of chains for the window's cells in it
	work    int
}

type window[M cellMask] struct {
	cells M
	extra int
}

type windowChange[M cellMask] struct {
	at *window[M]
	to window[M]
}

func with[M cellMask](m M, cell int) M {
	m[cell/64] |= 1 << (cell % 64)
	return m
}

func newReadScorer[M cellMask](c *codes.Code) *readScorer[M] {
	n := c.DataCells()
	s := &readScorer[M]{
		rows: c.Rows(), repairs: make([][]M, c.Cells()), unions: make([][]M, c.Columns()),
		weights: make([][scoredReadMax]int, n), windows: make([][scoredReadMax]window[M], n),
	}
	for _, chain := range c.Chains() {
		var mask M
		inColumn := make([]int, c.Columns())
		for _, cell := range chain {
			mask = with(mask, cell)
			inColumn[cell/s.rows]++
		}
		for _, cell := range chain {
			if inColumn[cell/s.rows] == 1 {
				s.repairs[cell] = append(s.repairs[cell], mask)
			}
		}
	}
	for first := range n {
		for length := 1; length <= scoredReadMax; length++ {
			for start, left := first, length; left > 0; start, left = 0, left-(n-start) {
				s.weights[start][min(left, n-start)-1]++
			}
		}
	}
	return s
}

// start returns the score of the first order.
func (s *readScorer[M]) start(order []int) int {
	score := s.try(order)
	s.accept()
	return score
}

// try returns how much an order scores above the one last accepted.
func (s *readScorer[M]) try(order []int) (change int) {
	s.changes = s.changes[:0]
	for start := range order {
		var cells M
		run, included := order[start:min(start+scoredReadMax, len(order))], 0
		for i, cell := range run {
			cells = with(cells, cell)
			known := &s.windows[start][i]
			if known.cells == cells {
				continue
			}
			if included == 0 {
				for column := range s.unions {
					s.unions[column] = s.unions[column][:0]
				}
			}
			for ; included <= i; included++ {
				s.include(run[included])
			}
			extra := s.extra(cells)
			change += s.weights[start][i] * (extra - known.extra)
			s.changes = append(s.changes, windowChange[M]{known, window[M]{cells, extra}})
		}
		s.work += len(run)
	}
	return change
}

// accept keeps the order last tried.
func (s *readScorer[M]) accept() {
	for _, c := range s.changes {
		*c.at = c.to
	}
}

func (s *readScorer[M]) include(cell int) {
	unions, chains := s.unions[cell/s.rows], s.repairs[cell]
	before := len(unions)
	if before == 0 {
		unions = append(unions, chains...)
	}
	for i, union := range unions[:before] {
		for j, chain := range chains {
			for w := range len(chain) {
				chain[w] |= union[w]
			}
			if j == 0 {
				unions[i] = chain
			} else {
				unions = append(unions, chain)
			}
		}
	}
	s.unions[cell/s.rows] = unions
	s.work += len(unions) * len(chains[0])
}

func (s *readScorer[M]) extra(cells M) (total int) {
	work := len(s.unions)
	for _, unions := range s.unions {
		if len(unions) == 0 {
			continue
		}
		least := tunedCellsMax
		for _, union := range unions {
			n := 0
			for w := range len(union) {
				n += bits.OnesCount64(union[w] &^ cells[w])
			}
			least = min(least, n)
		}
		total += least
		work += len(unions) * len(cells)
	}
	s.work += work
	return total
}
