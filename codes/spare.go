package codes

import (
	"slices"
	"sync"

	"github.com/ecfs/ecfs/codes/internal/gf"
)

const (
	sparesCachedMax = 4096
	// sparePatternsMax bounds the loss patterns tried for one answer of Spare.
	sparePatternsMax = 2000
)

type columnSet [MaxDisks / 64]uint64

type spareCache struct {
	mu    sync.Mutex
	known map[columnSet]int
}

func (c *Code) columnSetOf(columns []int) (set columnSet) {
	for _, column := range columns {
		if column >= 0 && column < c.columns {
			CellSet(set[:]).Add(column)
		}
	}
	return set
}

// lostIn returns the columns of a part's base that are in the set.
func (c *Code) lostIn(p part, set columnSet) []int {
	var lost []int
	for column := range p.columns {
		if CellSet(set[:]).Has(p.cells[column*p.rows] / c.rows) {
			lost = append(lost, column)
		}
	}
	return lost
}

// Survives reports whether all data can be decoded without the given columns.
func (c *Code) Survives(lostColumns []int) bool {
	set := c.columnSetOf(lostColumns)
	return !slices.ContainsFunc(c.parts, func(p part) bool { return !p.survives(c.lostIn(p, set)) })
}

// Spare returns how many more disks may surely be lost, whichever they are,
// once the given columns are; -1 if some data cannot be decoded already. For a
// wide code that is not MDS, the true number may be higher.
func (c *Code) Spare(lostColumns []int) int {
	if len(lostColumns) == 0 {
		return c.Tolerance()
	}
	set := c.columnSetOf(lostColumns)
	c.spares.mu.Lock()
	defer c.spares.mu.Unlock()
	spare, ok := c.spares.known[set]
	if ok {
		return spare
	}
	spare = c.Tolerance()
	for _, p := range c.parts {
		spare = min(spare, p.spare(c.lostIn(p, set)))
	}
	if c.spares.known == nil || len(c.spares.known) >= sparesCachedMax {
		c.spares.known = map[columnSet]int{}
	}
	c.spares.known[set] = spare
	return spare
}

func (b *base) spare(lost []int) int {
	if !b.survives(lost) {
		return -1
	}
	spare, budget := max(0, b.tolerance-len(lost)), sparePatternsMax/(b.rows*b.rows)
	for !b.mds && spare < b.tolerance && b.survivesAny(lost, 0, spare+1, &budget) {
		spare++
	}
	return spare
}

// survivesAny tries every way to lose more columns, none of them below first.
// It reports false when the budget runs out.
func (b *base) survivesAny(lost []int, first, more int, budget *int) bool {
	if more == 0 {
		*budget--
		return *budget >= 0 && b.survives(lost)
	}
	for column := first; column < b.columns; column++ {
		if !slices.Contains(lost, column) && !b.survivesAny(append(lost, column), column+1, more-1, budget) {
			return false
		}
	}
	return true
}

func (b *base) survives(lost []int) bool {
	if len(lost) <= b.tolerance || b.mds {
		return len(lost) <= b.tolerance
	}
	return b.hasFullRank(lost)
}

// hasFullRank reports whether the checks determine every cell of the given columns.
func (b *base) hasFullRank(lost []int) bool {
	checks := b.checks()
	if len(lost)*b.rows > len(checks) {
		return false
	}
	var place [MaxDisks]int // counted from one
	for i, column := range lost {
		place[column] = i + 1
	}
	m := gf.NewMatrix(len(checks), len(lost)*b.rows)
	for i, equation := range checks {
		for _, t := range equation {
			if at := place[t.symbol/b.rows]; at > 0 {
				m[i][(at-1)*b.rows+t.symbol%b.rows] = t.factor
			}
		}
	}
	return m.ColumnsIndependent()
}
