package codes

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
)

func mustParse(t testing.TB, name string) *Code {
	t.Helper()
	c, err := Parse(name)
	if err != nil {
		t.Fatal(err)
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
		source.Read(cells[i])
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

func TestCostSteersMDSRepair(t *testing.T) {
	c := mustParse(t, "rs:4+3")
	stripe := randomStripe(c, 100)
	for _, test := range []struct {
		want, read []int
		cost       []uint8
	}{
		{[]int{0}, []int{1, 2, 3, 4}, nil},
		{[]int{0}, []int{2, 4, 5, 6}, []uint8{0, 9, 1, 5, 0, 0, 0}},
		{[]int{0, 1}, []int{1, 4, 5, 6}, []uint8{0, 9, 1, 5, 0, 0, 0}},
		{[]int{1, 2}, []int{1, 2}, nil},
	} {
		r := Request{Want: cellsOf(c, test.want...), Lost: cellsOf(c, 0), Cost: test.cost}
		plan := mustPlan(t, c, r)
		if !slices.Equal(plan.Read, test.read) {
			t.Errorf("want %v at cost %v reads %v, not %v", test.want, test.cost, plan.Read, test.read)
		}
		requireServed(t, c, stripe, r, plan)
	}
}

func TestBeyondToleranceServesOnlySurvivors(t *testing.T) {
	c := mustParse(t, "rs:4+2")
	lost := cellsOf(c, 0, 1, 5)
	if _, err := c.Plan(Request{Want: cellsOf(c, 0), Lost: lost}); !errors.Is(err, ErrUnrecoverable) {
		t.Errorf("a lost cell: %v", err)
	}
	if plan := mustPlan(t, c, Request{Want: cellsOf(c, 2), Lost: lost}); plan.Program != nil {
		t.Error("a surviving cell needs a program")
	}
}
