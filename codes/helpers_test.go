package codes

import (
	"bytes"
	"iter"
	"math/rand/v2"
	"strings"
	"testing"
)

// sampleCodes has every construction at least once.
var sampleCodes = []string{
	"rs:4+2", "rs:6+3", "rs:10+4", "rs:3+8", "mirror:1", "mirror:3", "lrc:6+2+2", "lrc:7+2+3", "lrc:12+2+3", "ufp:2,3,4+2",
	"rdp:7", "evenodd:5", "star:5", "xcode:7", "hdp:7", "bpcode:11", "v2code:9", "tcode:13",
	"clay:4+2", "clay:6+3", "clay:4+3", "fusion:6+3", "fusion:6+3/msr", "fusion:7+3/msr",
	"carousel:9,6,6,9", "carousel:5,3,3,4", "carousel:12,6,10,10", "carousel:9,6,8,9",
}

// mustParse takes the suffix /msr to mean the adapted form.
func mustParse(t testing.TB, name string) *Code {
	t.Helper()
	name, msr := strings.CutSuffix(name, "/msr")
	c, err := Parse(name)
	if err != nil {
		t.Fatal(err)
	}
	if msr {
		return c.Adapted()
	}
	return c
}

func cellsOf(c *Code, cells ...int) CellSet {
	s := NewCellSet(c.Cells())
	for _, cell := range cells {
		s.Add(cell)
	}
	return s
}

func columnsOf(c *Code, columns ...int) CellSet {
	s := NewCellSet(c.Cells())
	for _, column := range columns {
		for row := range c.rows {
			s.Add(column*c.rows + row)
		}
	}
	return s
}

func mustPlan(t testing.TB, c *Code, r Request) *Plan {
	t.Helper()
	plan, err := c.Plan(r)
	if err != nil {
		t.Fatalf("%s, want %v, lost %v: %v", c.name, r.Want.list(), r.Lost.list(), err)
	}
	return plan
}

// randomStripe fills the parity with noise first, which encoding must overwrite.
func randomStripe(c *Code, length int) [][]byte {
	source := rand.NewChaCha8([32]byte{1})
	cells := make([][]byte, c.Cells())
	for i := range cells {
		cells[i] = make([]byte, length)
		_, _ = source.Read(cells[i])
	}
	c.Encoder().Run(cells)
	return cells
}

// requireServed runs a plan with buffers for nothing but the cells that it names.
func requireServed(t testing.TB, c *Code, stripe [][]byte, r Request, plan *Plan) {
	t.Helper()
	cells := make([][]byte, c.Cells())
	for _, cell := range plan.Read {
		if r.Lost.Has(cell) {
			t.Fatalf("%s reads the lost cell %d", c.name, cell)
		}
		cells[cell] = bytes.Clone(stripe[cell])
	}
	for _, cell := range plan.Decode {
		cells[cell] = bytes.Repeat([]byte{0xa5}, len(stripe[cell]))
	}
	if plan.Program != nil {
		plan.Program.Run(cells)
	}
	for _, cell := range append(r.Want.list(), plan.Read...) {
		if !bytes.Equal(cells[cell], stripe[cell]) {
			t.Fatalf("%s, want %v, lost %v: cell %d is wrong", c.name, r.Want.list(), r.Lost.list(), cell)
		}
	}
}

func columnsOn(c *Code, disks ...int) []int {
	var columns []int
	for _, disk := range disks {
		for column := range c.columns {
			if c.Host(column) == disk {
				columns = append(columns, column)
			}
		}
	}
	return columns
}

// subsets yields every choice of size numbers below n, in one reused slice.
func subsets(n, size int) iter.Seq[[]int] {
	return func(yield func([]int) bool) {
		var extend func(chosen []int, first int) bool
		extend = func(chosen []int, first int) bool {
			if len(chosen) == size {
				return yield(chosen)
			}
			for next := first; next < n; next++ {
				if !extend(append(chosen, next), next+1) {
					return false
				}
			}
			return true
		}
		extend(make([]int, 0, size), 0)
	}
}
