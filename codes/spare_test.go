package codes

import (
	"fmt"
	"slices"
	"testing"
)

func TestEveryXORSizeHasItsTolerance(t *testing.T) {
	for _, family := range []string{"rdp", "evenodd", "star", "xcode", "hdp", "bpcode", "v2code", "tcode"} {
		for size := range MaxDisks {
			c, err := Parse(fmt.Sprintf("%s:%d", family, size))
			if err != nil {
				continue
			}
			// Over GF(2) a cell is the set of its chains; no size has over 128.
			vectors := make([][2]uint64, c.Cells())
			for i, chain := range c.chains {
				for _, cell := range chain {
					vectors[cell][i/64] ^= 1 << (i % 64)
				}
			}
			for lost := range subsets(c.columns, c.Tolerance()) {
				var chosen [][2]uint64
				for _, column := range lost {
					chosen = append(chosen, vectors[column*c.rows:][:c.rows]...)
				}
				if !independentBits(chosen) {
					t.Fatalf("%s does not survive losing %v", c.name, lost)
				}
			}
		}
	}
}

func independentBits(vectors [][2]uint64) bool {
	for i, v := range vectors {
		lowest := [2]uint64{v[0] & -v[0], 0}
		if v[0] == 0 {
			lowest[1] = v[1] & -v[1]
		}
		if lowest == [2]uint64{} {
			return false
		}
		for j := i + 1; j < len(vectors); j++ {
			if w := &vectors[j]; w[0]&lowest[0]|w[1]&lowest[1] != 0 {
				w[0], w[1] = w[0]^v[0], w[1]^v[1]
			}
		}
	}
	return true
}

func TestEveryPatternWithinToleranceDecodes(t *testing.T) {
	for _, name := range append([]string{"lrc:16+2+2", "lrc:4+1+3", "carousel:10,4,8,4", "clay:5+3"}, sampleCodes...) {
		c := mustParse(t, name)
		if len(c.parts) > 2 && c.Cells() > 200 {
			c = newCode(c.parts[0].base, c.columns-c.Tolerance()) // its parts are all alike
		}
		stripe := randomStripe(c, 4)
		for disks := range subsets(c.Disks(), c.Tolerance()) {
			lost := columnsOf(c, columnsOn(c, disks...)...)
			r := Request{Want: lost, Lost: lost}
			requireServed(t, c, stripe, r, mustPlan(t, c, r))
		}
	}
}

func decodablePatterns(c *Code, losses int) int {
	n := 0
	for disks := range subsets(c.Disks(), losses) {
		if c.Survives(columnsOn(c, disks...)) {
			n++
		}
	}
	return n
}

func TestDecodablePatternsPastTolerance(t *testing.T) {
	for name, want := range map[string][]int{
		"lrc:6+2+2": {180, 0}, "ufp:2,4+2": {170, 0}, "lrc:6+3+2": {315, 297, 0}, "ufp:1,2,3+2": {309, 266, 0},
		"lrc:9+3+2": {956, 1264, 0}, "ufp:2,3,4+2": {946, 1190, 0}, "lrc:12+4+2": {3000, 7104, 7808, 0},
		"ufp:3,4,5+3": {8365, 13040, 0}, "lrc:12+2+2": {1568, 0}, "ufp:2,3,4,5+2": {4720, 12291, 14190, 0},
		"lrc:8+2+3": {1175, 0}, "lrc:10+2+4": {7588, 0},
		"fusion:6+3/msr": {96}, "fusion:7+3/msr": {179}, "rs:6+3": {0}, "xcode:7": {0},
	} {
		c := mustParse(t, name)
		for i, want := range want {
			if got := decodablePatterns(c, c.Tolerance()+1+i); got != want {
				t.Errorf("%s decodes %d patterns of %d losses, not %d", name, got, c.Tolerance()+1+i, want)
			}
		}
	}
}

func TestSearchedLRCsAreMaximallyRecoverable(t *testing.T) {
	for _, shape := range []lrcShape{{[]int{6, 6}, 3}, {[]int{4, 4, 4}, 3}, {[]int{2, 2, 2, 2}, 3}, {[]int{16, 16}, 2}} {
		rows := shape.searchRows()
		if rows == nil {
			t.Errorf("no coefficients for %v", shape)
			continue
		}
		b, owners := shape.code(rows).parts[0], shape.owners()
		for _, losses := range []int{shape.globals + 1, shape.globals + len(shape.groups)} {
			for lost := range subsets(b.columns, losses) {
				touched := map[int]bool{-1: true}
				for _, column := range lost {
					touched[owners[column]] = true
				}
				if want := losses-(len(touched)-1) <= shape.globals; b.hasFullRank(lost) != want {
					t.Fatalf("%v: decoding without %v should be %v", shape, lost, want)
				}
			}
		}
	}
}

func TestLRCPastTheSearchKeepsItsTolerance(t *testing.T) {
	shape := lrcShape{[]int{7, 7, 7}, 3}
	b := shape.code(shape.pyramidRows()).parts[0]
	for lost := range subsets(b.columns, b.tolerance) {
		if !b.hasFullRank(lost) {
			t.Fatalf("%v does not decode", lost)
		}
	}
	c := mustParse(t, "lrc:100+10+6")
	lost := columnsOf(c, sequence(0, c.Tolerance())...)
	r := Request{Want: lost, Lost: lost}
	requireServed(t, c, randomStripe(c, 8), r, mustPlan(t, c, r))
}

func TestSpare(t *testing.T) {
	for _, test := range []struct {
		code  string
		lost  []int
		spare int
	}{
		{"rs:4+2", nil, 2}, {"rs:4+2", []int{5, 5}, 1}, {"rs:4+2", []int{0, 5}, 0}, {"rs:4+2", []int{0, 1, 5}, -1},
		{"lrc:6+2+2", []int{0}, 2}, {"lrc:6+2+2", []int{0, 1}, 1},
		{"lrc:6+2+2", []int{0, 3}, 2}, // each group mends one loss by itself
		{"lrc:6+2+2", []int{0, 1, 3, 4}, 0}, {"lrc:6+2+2", []int{0, 1, 2, 8}, -1},
		{"fusion:6+3/msr", []int{3, 6}, 2}, {"fusion:6+3/msr", []int{0, 1, 2, 9}, 0}, {"fusion:6+3/msr", []int{0, 1, 2, 6}, -1},
	} {
		c := mustParse(t, test.code)
		for range 2 {
			if got := c.Spare(test.lost); got != test.spare {
				t.Errorf("%s without %v has %d to spare, not %d", test.code, test.lost, got, test.spare)
			}
		}
	}
}

func TestGroupsAndHosts(t *testing.T) {
	if got, want := mustParse(t, "ufp:3,2+2").Groups(), [][]int{{0, 1, 5}, {2, 3, 4, 6}}; !slices.EqualFunc(got, want, slices.Equal) {
		t.Errorf("groups are %v", got)
	}
	plain := mustParse(t, "fusion:6+3")
	msr := plain.Adapted()
	if !slices.Equal(msr.hosts, []int{0, 1, 2, 3, 4, 5, 3, 4, 5, 6, 7, 8}) || msr.Disks() != 9 || msr.Adapted() != plain {
		t.Errorf("the MSR form lies on %v", msr.hosts)
	}
	if plain.StoredAs() != "rs:6+3" || msr.StoredAs() != "clay:3+3" || msr.Rows() != 9 || !msr.data.equal(plain.data) {
		t.Errorf("the forms are %s and %s, with %d rows", plain.StoredAs(), msr.StoredAs(), msr.Rows())
	}
}
