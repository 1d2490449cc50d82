// Package losses works out what the loss of some of a segment's slots means.
package losses

import (
	"math"
	"slices"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/placement"
)

// Spare is how many more disks a segment without these slots may lose, or -1 if
// it has lost too many.
func Spare(code *codes.Code, geometry *placement.Geometry, slots []int) int {
	if len(slots) == 0 {
		return code.Tolerance()
	}
	least := math.MaxInt
	// Columns may move from slot to slot within a segment, and the worst stripe decides.
	for stripe := range geometry.Turns() {
		least = min(least, code.Spare(Columns(geometry, stripe, slots)))
	}
	return least
}

// Columns lists, in order, the columns of a stripe that lie in these slots.
func Columns(geometry *placement.Geometry, stripe int, slots []int) []int {
	columns := make([]int, len(slots))
	for i, slot := range slots {
		columns[i] = geometry.Column(stripe, slot)
	}
	slices.Sort(columns)
	return columns
}
