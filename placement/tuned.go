package placement

import (
	"math/rand/v2"
	"slices"

	"github.com/ecfs/ecfs/codes"
)

const (
	tunedCellsMax = 256
	// The search counts its work instead of watching a clock, so it finds the
	// same order on every machine. This much takes a few tenths of a second.
	tuningWorkMax     = 80_000_000
	tuningWorkPerPair = 50_000 // of data cells; small stripes need less
)

// tuned anneals the encoding-aware order and returns the best that it saw.
func tuned(c *codes.Code) []int {
	if c.Cells() <= 64 {
		return anneal(newReadScorer[[1]uint64](c), encodingAware(c))
	}
	return anneal(newReadScorer[[tunedCellsMax / 64]uint64](c), encodingAware(c))
}

func anneal[M cellMask](s *readScorer[M], order []int) []int {
	n := len(order)
	budget := min(tuningWorkMax, tuningWorkPerPair*n*n)
	random := rand.New(rand.NewPCG(1, 1))
	score := s.start(order)
	best, bestScore, trial := slices.Clone(order), score, make([]int, n)
	// A step may worsen the score by a tenth of one cell's share at first, and a fiftieth at last.
	hottest, coldest := score/n/10, score/n/50
	for s.work < budget {
		copy(trial, order)
		perturb(trial, random)
		tolerated := coldest + (hottest-coldest)*((budget-s.work)>>10)/(budget>>10)
		change := s.try(trial)
		if change > random.IntN(tolerated+1) {
			continue
		}
		s.accept()
		order, trial, score = trial, order, score+change
		if score < bestScore {
			copy(best, order)
			bestScore = score
		}
	}
	return best
}

// perturb swaps two cells, or reverses or moves a run of them. The last two
// keep most neighbours together.
func perturb(order []int, random *rand.Rand) {
	i, j := random.IntN(len(order)), random.IntN(len(order))
	i, j = min(i, j), max(i, j)
	switch run := order[i : j+1]; random.IntN(3) {
	case 0:
		order[i], order[j] = order[j], order[i]
	case 1:
		slices.Reverse(run)
	case 2:
		cut := random.IntN(len(run))
		slices.Reverse(run[:cut])
		slices.Reverse(run[cut:])
		slices.Reverse(run)
	}
}
