package analyze

import (
	"math/big"
	"math/rand/v2"

	"github.com/ecfs/ecfs/codes"
)

// Past this many patterns of one size, a seeded sample of them is tried.
const (
	patternsMax    = 50_000
	patternsSample = 5_000
)

// decodableShares takes a code with one column on each disk.
func decodableShares(c *codes.Code) (shares map[int]float64, exact bool) {
	shares, exact = map[int]float64{}, true
	for losses := c.Tolerance() + 1; losses <= c.Disks(); losses++ {
		patterns := new(big.Int).Binomial(int64(c.Disks()), int64(losses))
		switch {
		case losses*c.Rows() > c.Cells()-c.DataCells():
			shares[losses] = 0
		case patterns.Cmp(big.NewInt(patternsMax)) <= 0:
			shares[losses] = ratio(countSurvived(c, nil, 0, losses), int(patterns.Int64()))
		default:
			shares[losses], exact = sampleSurvived(c, losses), false
		}
		if shares[losses] == 0 {
			break
		}
	}
	return shares, exact
}

// countSurvived tries every way to lose more disks, none of them below first.
func countSurvived(c *codes.Code, lost []int, first, more int) (survived int) {
	if more == 0 {
		if c.Survives(lost) {
			return 1
		}
		return 0
	}
	for disk := first; disk <= c.Disks()-more; disk++ {
		survived += countSurvived(c, append(lost, disk), disk+1, more-1)
	}
	return survived
}

func sampleSurvived(c *codes.Code, losses int) float64 {
	random, survived := rand.New(rand.NewPCG(1, 1)), 0
	// A rank test grows with the cube of the losses.
	samples := min(patternsSample, 200+2_000_000/(losses*losses*losses))
	for range samples {
		if c.Survives(random.Perm(c.Disks())[:losses]) {
			survived++
		}
	}
	return ratio(survived, samples)
}
