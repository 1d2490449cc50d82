// Package regroup decides how to bring a segment's riskiest disks into its
// smallest local groups, after Hu et al., "Unequal Failure Protection Coding
// Technique for Distributed Cloud Storage Systems". It does no I/O.
package regroup

import "slices"

// A Column is one column of a segment as it lies now.
type Column struct {
	Data       bool
	RepairCost int // columns read to rebuild it
	Risk       int // of its disk; greater is riskier
}

// A Way is how much must be rewritten.
type Way int

// The ways to regroup a segment.
const (
	Leave       Way = iota // it is as good as its disks allow
	ParityAlone            // data stays where it lies, in other groups
	Everything             // a disk must trade data for parity
)

// Plan chooses the way. For ParityAlone, column i goes to the disk that now
// holds column source[i].
func Plan(columns []Column) (way Way, source []int) {
	var all, data, parity []int
	for i, c := range columns {
		all = append(all, i)
		if c.Data {
			data = append(data, i)
		} else {
			parity = append(parity, i)
		}
	}
	ideal := exposure(columns, arrange(columns, all))
	if exposure(columns, all) == ideal {
		return Leave, nil
	}
	if source = arrange(columns, data, parity); exposure(columns, source) == ideal {
		return ParityAlone, source
	}
	return Everything, nil
}

// arrange gives, within each set, the cheapest columns to the riskiest disks.
func arrange(columns []Column, sets ...[]int) []int {
	source := make([]int, len(columns))
	for _, set := range sets {
		cheapest := slices.Clone(set)
		slices.SortStableFunc(cheapest, func(a, b int) int { return columns[a].RepairCost - columns[b].RepairCost })
		riskiest := slices.Clone(cheapest)
		slices.SortStableFunc(riskiest, func(a, b int) int { return columns[b].Risk - columns[a].Risk })
		for i, column := range cheapest {
			source[column] = riskiest[i]
		}
	}
	return source
}

// exposure is the repair reads to expect, up to a constant.
func exposure(columns []Column, source []int) int {
	sum := 0
	for i, c := range columns {
		sum += c.RepairCost * columns[source[i]].Risk
	}
	return sum
}
