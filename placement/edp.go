package placement

import (
	"cmp"
	"slices"

	"github.com/ecfs/ecfs/codes"
)

// encodingAware is the placement of Shen, Lee, Shu and Guo. It gives consecutive
// data to the cells of one parity chain, so a degraded read already holds most
// of what its repair needs.
func encodingAware(c *codes.Code) []int {
	e := newChainIndex(c)
	runs := e.fillChains()
	e.joinRuns(runs)
	return slices.Concat(runs...)
}

type chainIndex struct {
	code     *codes.Code
	chains   [][]int // each sorted row by row
	chainsOf [][]int // by cell
}

func newChainIndex(c *codes.Code) *chainIndex {
	e := &chainIndex{code: c, chainsOf: make([][]int, c.Cells())}
	byRow := func(a, b int) int { return cmp.Or(a%c.Rows()-b%c.Rows(), a-b) }
	for i, chain := range c.Chains() {
		e.chains = append(e.chains, slices.SortedFunc(slices.Values(chain), byRow))
		for _, cell := range chain {
			e.chainsOf[cell] = append(e.chainsOf[cell], i)
		}
	}
	return e
}

// fillChains is the first step. It takes the shortest chain, then the emptiest,
// then the one tied to most placed cells, and makes a run of its blank cells.
func (e *chainIndex) fillChains() (runs [][]int) {
	placed := codes.NewCellSet(e.code.Cells())
	for placed.Len() < e.code.DataCells() {
		var best, bestRank []int
		for i, chain := range e.chains {
			blank := slices.DeleteFunc(slices.Clone(chain), func(cell int) bool { return !e.code.IsData(cell) || placed.Has(cell) })
			if len(blank) == 0 {
				continue
			}
			if rank := []int{-len(chain), len(blank), e.ties(i, blank, placed)}; slices.Compare(rank, bestRank) > 0 {
				best, bestRank = blank, rank
			}
		}
		for _, cell := range best {
			placed.Add(cell)
		}
		runs = append(runs, best)
	}
	return runs
}

// ties counts the placed cells that share another chain with a chain's blank cells.
func (e *chainIndex) ties(chain int, blank []int, placed codes.CellSet) int {
	near, seen := codes.NewCellSet(e.code.Cells()), make([]bool, len(e.chains))
	seen[chain] = true
	for _, cell := range blank {
		for _, other := range e.chainsOf[cell] {
			if seen[other] {
				continue
			}
			seen[other] = true
			for _, member := range e.chains[other] {
				if placed.Has(member) {
					near.Add(member)
				}
			}
		}
	}
	return near.Len()
}

// joinRuns is the second step. It moves two cells that share a chain to either
// side of each boundary between runs.
func (e *chainIndex) joinRuns(runs [][]int) {
	fixed := codes.NewCellSet(e.code.Cells())
	for i := 1; i < len(runs); i++ {
		e.join(runs[i-1], runs[i], fixed)
	}
}

func (e *chainIndex) join(earlier, later []int, fixed codes.CellSet) {
	for i, a := range earlier {
		for j, b := range later {
			shared := slices.ContainsFunc(e.chainsOf[a], func(chain int) bool { return slices.Contains(e.chainsOf[b], chain) })
			if shared && !fixed.Has(a) && !fixed.Has(b) {
				earlier[i], earlier[len(earlier)-1] = earlier[len(earlier)-1], a
				later[j], later[0] = later[0], b
				fixed.Add(a)
				fixed.Add(b)
				return
			}
		}
	}
}
