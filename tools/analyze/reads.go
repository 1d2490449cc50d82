package analyze

import (
	"math/rand/v2"
	"slices"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/placement"
)

const (
	readCellsMax = 20
	// Planning takes time in proportion to a stripe's cells, so this bounds
	// cells times starts. Past it, a seeded sample of the starts is tried.
	readWorkMax = 50_000
)

// ReadCost is the mean cost of reading some consecutive cells, over every start.
type ReadCost struct {
	Cells int `json:"cells"`
	// Busiest is the cells read from the busiest disk, with none lost.
	Busiest float64 `json:"busiest"`
	// Extra is the cells read beyond those asked for, over each disk lost.
	Extra float64 `json:"extra"`
	// BusiestDegraded is Busiest, over each disk lost.
	BusiestDegraded float64 `json:"busiest_degraded"`
}

// stripes follows reads through a segment of a profile. Its disks are the slots.
type stripes struct {
	code     *codes.Code
	order    []int
	geometry *placement.Geometry
}

func stripesOf(p *placement.Profile) stripes {
	return stripes{p.Code(), p.Order(), p.Geometry(ChunkBytes)}
}

// wanted returns the cells of a stripe that a read of logical cells asks for.
func (s stripes) wanted(stripe int, read Range) codes.CellSet {
	want, first := codes.NewCellSet(s.code.Cells()), stripe*len(s.order)
	for i := max(read.Start-first, 0); i < min(read.Start+read.Length-first, len(s.order)); i++ {
		want.Add(s.order[i])
	}
	return want
}

// lost returns the cells of a stripe that lie on the given disks.
func (s stripes) lost(stripe int, disks []int) codes.CellSet {
	var columns []int
	for _, disk := range disks {
		columns = append(columns, s.geometry.Column(stripe, disk))
	}
	return cellsIn(s.code, columns)
}

// span returns the first and last stripe of a read.
func (s stripes) span(read Range) (first, last int) {
	return read.Start / len(s.order), (read.Start + read.Length - 1) / len(s.order)
}

// cost counts nothing for a stripe that cannot be decoded.
func (s stripes) cost(read Range, lostDisks ...int) (busiest, extra int) {
	load := make([]int, s.code.Columns())
	for stripe, last := s.span(read); stripe <= last; stripe++ {
		want := s.wanted(stripe, read)
		plan, err := s.code.Plan(codes.Request{Want: want, Lost: s.lost(stripe, lostDisks)})
		if err != nil {
			continue
		}
		for _, cell := range plan.Read {
			load[s.geometry.Slot(stripe, cell/s.code.Rows())]++
		}
		extra += len(plan.Read) + len(plan.Decode) - want.Len()
	}
	return slices.Max(load), extra
}

// readCosts starts reads in the first stripe only: the others are the same, turned.
func readCosts(p *placement.Profile) (costs []ReadCost, exact bool) {
	s, disks := stripesOf(p), p.Code().Disks()
	starts := rand.New(rand.NewPCG(1, 1)).Perm(len(s.order))
	starts = starts[:min(len(starts), readWorkMax/p.Code().Cells())]
	for cells := 1; cells <= readCellsMax; cells++ {
		var healthy, degraded, extra int
		for _, start := range starts {
			read := Range{start, cells}
			busiest, _ := s.cost(read)
			healthy += busiest
			for disk := range disks {
				busiest, more := s.cost(read, disk)
				degraded, extra = degraded+busiest, extra+more
			}
		}
		cases := len(starts) * disks
		costs = append(costs, ReadCost{cells, ratio(healthy, len(starts)), ratio(extra, cases), ratio(degraded, cases)})
	}
	return costs, len(starts) == len(s.order)
}
