package placement

import (
	"cmp"
	"math/rand/v2"
	"slices"
)

// Candidate is a disk that may be given a chunk.
type Candidate struct {
	ID     int
	Free   int64  // chunks
	Domain string // "" is a failure domain of its own
	Risk   int    // higher is likelier to fail
	Absent bool
}

// Choice describes a set of disks to choose.
type Choice struct {
	Count     int
	Beside    []string // the domain of each disk already in the set
	Tolerance int      // the most disks in one domain, where possible; 0 is any
	ByRisk    bool     // order the result riskiest first
}

// ChooseDisks returns up to want.Count candidates that have free space.
//
// Present disks come before absent ones, then the spread over failure domains,
// then the most free space, which is what fills disks of mixed sizes. Chance
// breaks ties and orders the result, so that the disks share a rebuild.
func ChooseDisks(candidates []Candidate, want Choice, random *rand.Rand) []Candidate {
	var present, absent []Candidate
	for _, i := range random.Perm(len(candidates)) {
		switch c := candidates[i]; {
		case c.Free <= 0:
		case c.Absent:
			absent = append(absent, c)
		default:
			present = append(present, c)
		}
	}
	inDomain := make(map[string]int)
	for _, domain := range want.Beside {
		inDomain[domain]++
	}
	chosen := spread(nil, present, want, inDomain)
	chosen = spread(chosen, absent, want, inDomain)
	random.Shuffle(len(chosen), func(i, j int) { chosen[i], chosen[j] = chosen[j], chosen[i] })
	if want.ByRisk {
		slices.SortStableFunc(chosen, func(a, b Candidate) int { return cmp.Compare(b.Risk, a.Risk) })
	}
	return chosen
}

// spread fills chosen from pool. It raises the limit for a domain one disk at
// a time, and only when the set cannot be filled within it.
func spread(chosen, pool []Candidate, want Choice, inDomain map[string]int) []Candidate {
	slices.SortStableFunc(pool, func(a, b Candidate) int { return cmp.Compare(b.Free, a.Free) })
	for limit := want.Tolerance; len(chosen) < want.Count && len(pool) > 0; limit++ {
		passed := pool[:0]
		for _, c := range pool {
			crowded := want.Tolerance > 0 && c.Domain != "" && inDomain[c.Domain] >= limit
			if crowded || len(chosen) == want.Count {
				passed = append(passed, c)
				continue
			}
			chosen = append(chosen, c)
			inDomain[c.Domain]++
		}
		pool = passed
	}
	return chosen
}

// Fit returns how many sets of width chunks, each set on distinct disks, the
// given counts of free chunks allow.
func Fit(free []int64, width int) int64 {
	if width <= 0 || width > len(free) {
		return 0
	}
	// Writers ask often, so the copy stays on the stack.
	sorted := append(make([]int64, 0, 128), free...)
	slices.Sort(sorted)
	var total int64
	for _, n := range sorted {
		total += max(n, 0)
	}
	// A disk with more chunks than there can be sets is in every set, and
	// leaves the same question for the others at one less width.
	for last := len(sorted) - 1; ; last-- {
		sets := total / int64(width)
		if sorted[last] <= sets {
			return sets
		}
		total -= sorted[last]
		width--
	}
}
