package codes

import (
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/ecfs/ecfs/codes/internal/gf"
)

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

func TestPlanRefusesACellPastTheStripe(t *testing.T) {
	c := mustParse(t, "rs:4+2")
	if _, err := c.Plan(Request{Want: cellsOf(c, 6)}); err == nil {
		t.Error("cell 6 of 6 is planned")
	}
}

func TestCostSteersTallCodes(t *testing.T) {
	for _, name := range []string{"clay:6+3", "fusion:6+3", "carousel:9,6,6,9", "carousel:9,6,8,9", "carousel:12,6,10,10"} {
		c := mustParse(t, name)
		lost := columnsOf(c, 0, c.columns-1)
		for dear := 1; dear < c.columns-1; dear++ {
			cost := make([]uint8, c.columns)
			cost[dear] = 1
			plan := mustPlan(t, c, Request{Want: lost, Lost: lost, Cost: cost})
			if slices.ContainsFunc(plan.Read, columnsOf(c, dear).Has) {
				t.Errorf("%s reads the dear column %d", name, dear)
			}
		}
	}
}

func TestDegradedCarouselReadUsesEveryDisk(t *testing.T) {
	c := mustParse(t, "carousel:12,6,6,12")
	for column := range c.columns {
		plan := mustPlan(t, c, Request{Want: c.data, Lost: columnsOf(c, column)})
		disks := map[int]bool{}
		for _, cell := range plan.Read {
			disks[cell/c.rows] = true
		}
		if len(plan.Read) != c.DataCells() || len(disks) != c.columns-1 {
			t.Errorf("without column %d, %d cells are read from %d disks", column, len(plan.Read), len(disks))
		}
	}
}

// span knows which cells follow from others, by the generator matrix alone.
type span struct {
	pivots []int
	basis  gf.Matrix
}

func generator(c *Code) gf.Matrix {
	g := gf.NewMatrix(c.Cells(), (c.DataCells()+31)&^31)
	for i, cell := range c.data.list() {
		g[cell][i] = 1
	}
	c.Encoder().Run(g)
	return g
}

// reduce returns what the span does not explain of a row, and where that starts; -1 if nothing.
func (s *span) reduce(row []byte) ([]byte, int) {
	row = slices.Clone(row)
	for i, pivot := range s.pivots {
		gf.AddScaled(row, row[pivot], s.basis[i])
	}
	return row, slices.IndexFunc(row, func(x byte) bool { return x != 0 })
}

func (s *span) add(row []byte) {
	if row, pivot := s.reduce(row); pivot >= 0 {
		gf.Scale(row, gf.Inv(row[pivot]))
		s.pivots, s.basis = append(s.pivots, pivot), append(s.basis, row)
	}
}

func randomRequest(c *Code, random *rand.Rand) Request {
	lostDisks := random.Perm(c.Disks())[:random.IntN(c.Tolerance()+2)]
	r := Request{Want: cellsOf(c), Lost: columnsOf(c, columnsOn(c, lostDisks...)...)}
	for range random.IntN(2) * random.IntN(6) {
		r.Lost.Add(random.IntN(c.Cells()))
	}
	switch random.IntN(4) {
	case 0:
		r.Want = r.Lost.Clone()
	case 1:
		r.Want = c.data.Clone()
	case 2:
		r.Want = columnsOf(c, random.IntN(c.columns))
	default:
		for range 1 + random.IntN(8) {
			r.Want.Add(random.IntN(c.Cells()))
		}
	}
	for range random.IntN(2) * c.columns {
		r.Cost = append(r.Cost, uint8(random.IntN(4)))
	}
	return r
}

func TestPlansExistExactlyForCellsInTheSpan(t *testing.T) {
	for _, name := range sampleCodes {
		c, random := mustParse(t, name), rand.New(rand.NewPCG(3, 4))
		g, stripe := generator(c), randomStripe(c, 300)
		served := 0
		for range 40 + 3000/c.Cells() {
			r := randomRequest(c, random)
			var survivors span
			for cell, row := range g {
				if !r.Lost.Has(cell) {
					survivors.add(row)
				}
			}
			possible := !slices.ContainsFunc(r.Want.list(), func(cell int) bool {
				_, rest := survivors.reduce(g[cell])
				return rest >= 0
			})
			plan, err := c.Plan(r)
			if possible != (err == nil) {
				t.Fatalf("%s, want %v, lost %v: possible is %v, but %v", name, r.Want.list(), r.Lost.list(), possible, err)
			}
			if possible {
				requireServed(t, c, stripe, r, plan)
				served++
			}
		}
		if served < 20 {
			t.Errorf("%s: only %d requests could be served", name, served)
		}
	}
}

func TestLongCellsRunInStrips(t *testing.T) {
	for _, name := range []string{"rs:3+8", "star:5", "clay:4+2"} {
		c := mustParse(t, name)
		stripe := randomStripe(c, 300<<10+17)
		lost := columnsOf(c, 0, 1)
		r := Request{Want: lost, Lost: lost}
		requireServed(t, c, stripe, r, mustPlan(t, c, r))
		tail := make([][]byte, len(stripe))
		for i, cell := range stripe {
			tail[i] = cell[len(cell)-600:]
		}
		requireServed(t, c, tail, r, mustPlan(t, c, r))
	}
}

func TestCachedPlanAllocatesNothing(t *testing.T) {
	c := mustParse(t, "clay:6+3")
	for _, lost := range []CellSet{nil, columnsOf(c, 2)} {
		r := Request{Want: c.data, Lost: lost, Cost: make([]uint8, c.columns)}
		first := mustPlan(t, c, r)
		allocations := testing.AllocsPerRun(10, func() {
			if plan, _ := c.Plan(r); plan != first {
				t.Fatal("planned again")
			}
		})
		if allocations != 0 {
			t.Errorf("%v allocations", allocations)
		}
	}
}

func TestCacheIsBoundedAndKeepsWhatIsUsed(t *testing.T) {
	c := mustParse(t, "rs:100+28")
	hot := Request{Want: cellsOf(c, 0), Lost: cellsOf(c, 0)}
	first := mustPlan(t, c, hot)
	var group sync.WaitGroup
	for worker := range 2 {
		group.Go(func() {
			for pair := range subsets(c.columns, 2) {
				want := c.data.Clone()
				want.Remove(pair[0])
				want.Remove(pair[1])
				want.Add(100 + worker)
				_, _ = c.Plan(Request{Want: want})
				if plan, _ := c.Plan(hot); plan != first {
					t.Error("the plan in use was dropped")
					return
				}
			}
		})
	}
	group.Wait()
	bytes := 0
	for _, generation := range []map[uint64]*cachedPlan{c.plans.young, c.plans.old} {
		for _, entry := range generation {
			bytes += entry.bytes
		}
	}
	if len(c.plans.old) == 0 || bytes > 2*planGenerationBytes {
		t.Errorf("the cache holds %d bytes, and %d old plans", bytes, len(c.plans.old))
	}
}
