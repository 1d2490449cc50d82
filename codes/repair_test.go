package codes

import (
	"slices"
	"testing"
)

func rebuildReads(t *testing.T, c *Code, stripe [][]byte, disk int) int {
	t.Helper()
	lost := columnsOf(c, columnsOn(c, disk)...)
	r := Request{Want: lost, Lost: lost}
	plan := mustPlan(t, c, r)
	requireServed(t, c, stripe, r, plan)
	return len(plan.Read)
}

// The counts are the minima over every choice of chains, or the MSR bound (n-1)/(n-k) of a column.
func TestCellsReadToRebuildADisk(t *testing.T) {
	for name, want := range map[string][]int{
		"rs:6+3": {6}, "mirror:3": {1},
		"lrc:6+2+2":   {3, 3, 3, 3, 3, 3, 3, 3, 6},
		"ufp:2,3,4+2": {2, 2, 3, 3, 3, 4, 4, 4, 4, 2, 3, 4, 9},
		"rdp:5":       {12, 12, 12, 12, 12, 16},
		"rdp:7":       {27, 27, 27, 27, 27, 27, 27, 36},
		"rdp:11":      append(slices.Repeat([]int{75}, 11), 100),
		"rdp:23":      append(slices.Repeat([]int{363}, 23), 484),
		"xcode:5":     {12}, "xcode:7": {26}, "xcode:11": {72},
		"hdp:5": {7}, "hdp:7": {19}, "hdp:11": {61},
		"bpcode:5": {3}, "bpcode:7": {9}, "bpcode:11": {30},
		"v2code:5": {4}, "v2code:9": {11}, "v2code:13": {22}, "tcode:13": {28},
		"clay:2+2": {4 * 3 / 2}, "clay:3+3": {9 * 5 / 3}, "clay:4+2": {8 * 5 / 2}, "clay:6+3": {27 * 8 / 3},
		"clay:4+3": {27 * 2}, "clay:8+3": {81 * 10 / 3}, "clay:6+6": {36 * 11 / 6}, "clay:10+4": {256 * 13 / 4},
		"carousel:9,6,6,9": {3 * 6}, "carousel:9,6,8,9": {81 * 8 / 3}, "carousel:6,3,5,6": {18 * 5 / 3},
		"carousel:12,6,11,10": {180 * 11 / 6},
		// Decoding from k columns, where a product-matrix repair would read d = 10.
		"carousel:12,6,10,10": {25 * 6},
		"fusion:6+3":          {9 * 6},
		"fusion:6+3/msr":      {15, 15, 15, 30, 30, 30, 15},
	} {
		c := mustParse(t, name)
		stripe := randomStripe(c, 8)
		for disk := range c.Disks() {
			// The last count holds for all further disks.
			if got, want := rebuildReads(t, c, stripe, disk), want[min(disk, len(want)-1)]; got != want {
				t.Errorf("%s reads %d cells for disk %d, not %d", name, got, disk, want)
			}
		}
	}
}

func TestSlopedCodesRebuildFromTheBestSolvableChains(t *testing.T) {
	for _, name := range []string{"evenodd:5", "evenodd:7", "star:5", "star:7"} {
		c := mustParse(t, name)
		stripe, checks := randomStripe(c, 8), c.parts[0].checks()
		for disk := range c.columns {
			least := c.Cells()
			for chosen := range subsets(len(checks), c.rows) {
				some, read := base{rows: c.rows}, cellsOf(c)
				var equations []check
				for _, i := range chosen {
					equations = append(equations, checks[i])
					for _, cell := range c.chains[i] {
						read.Add(cell)
					}
				}
				if some.checks = func() []check { return equations }; some.hasFullRank([]int{disk}) {
					least = min(least, read.Len()-c.rows)
				}
			}
			if got := rebuildReads(t, c, stripe, disk); got > least {
				t.Errorf("%s reads %d cells for disk %d, where %d would do", name, got, disk, least)
			}
		}
	}
}

func TestOneBadCellOfATallCodeIsCheap(t *testing.T) {
	c := mustParse(t, "clay:6+3")
	for cell := range c.Cells() {
		plan := mustPlan(t, c, Request{Want: cellsOf(c, cell), Lost: cellsOf(c, cell)})
		if len(plan.Read) > 2*6+1 {
			t.Errorf("cell %d takes %d reads", cell, len(plan.Read))
		}
	}
}

func TestDegradedFullReadAddsOnlyWhatWasLost(t *testing.T) {
	for _, name := range []string{"rs:6+3", "lrc:6+2+2", "xcode:7", "star:5", "clay:6+3", "carousel:9,6,8,9", "carousel:12,6,10,10"} {
		c := mustParse(t, name)
		for lost := range subsets(c.columns, 2) {
			for _, columns := range [][]int{lost[:1], lost} {
				if plan := mustPlan(t, c, Request{Want: c.data, Lost: columnsOf(c, columns...)}); len(plan.Read) != c.DataCells() {
					t.Errorf("%s without %v reads %d cells for %d of data", name, columns, len(plan.Read), c.DataCells())
				}
			}
		}
	}
}
