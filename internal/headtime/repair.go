package headtime

import (
	"time"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/internal/drive"
	"github.com/ecfs/ecfs/placement"
)

// A Repair is what it takes to rebuild each disk of a full segment in turn.
type Repair struct {
	Price         // of the reads, checksum tables aside
	Rebuilt int64 // bytes
	Data    int64 // bytes in the segment
}

// Columns is the head time in units of reading what was rebuilt with no seek. It is
// a little over k for Reed-Solomon.
func (r Repair) Columns(disk drive.Model) float64 {
	return float64(r.Time) / float64(disk.Transfer(r.Rebuilt))
}

// PriceRepair follows the plans of a rebuild, a band at a time, on a kind of disk.
func PriceRepair(p *placement.Profile, chunk int64, disk drive.Model) Repair {
	c, g := p.Code(), p.Geometry(chunk)
	total := Repair{
		Rebuilt: int64(g.Stripes()) * int64(c.Cells()) * int64(p.CellSize()),
		Data:    int64(g.Stripes()) * int64(p.StripeBytes()),
	}
	for host := range c.Disks() {
		s := Segment{Code: c, Geometry: g}
		for slot := range c.Columns() {
			if c.Host(slot) == host {
				s.Lost = append(s.Lost, slot)
			}
		}
		for first := 0; first < g.Stripes(); first += g.Band() {
			var needs []Need
			for stripe := first; stripe < min(first+g.Band(), g.Stripes()); stripe++ {
				lost := s.lostCells(stripe)
				needs = append(needs, Need{Stripe: stripe, To: p.CellSize(), Request: codes.Request{Want: lost, Lost: lost, Cost: s.steadyCost(stripe)}})
			}
			price := s.Price(disk, needs, s.Choose(disk, needs))
			total.Time, total.Bytes = total.Time+price.Time, total.Bytes+price.Bytes
		}
	}
	return total
}

// PerDisk is the head time to rebuild one disk of an array that holds so many bytes
// of files on so many disks.
func (r Repair) PerDisk(data int64, disks int) time.Duration {
	return time.Duration(float64(r.Time) * float64(data) / float64(r.Data) / float64(disks))
}

func (s Segment) lostCells(stripe int) codes.CellSet {
	lost, rows := codes.NewCellSet(s.Code.Cells()), s.Code.Rows()
	for _, slot := range s.Lost {
		for row := range rows {
			lost.Add(s.Geometry.Column(stripe, slot)*rows + row)
		}
	}
	return lost
}

// steadyCost makes the same k slots cheap in every stripe, as a rebuild does.
func (s Segment) steadyCost(stripe int) []uint8 {
	columns, rows := s.Code.Columns(), s.Code.Rows()
	cost := make([]uint8, columns)
	for i := (s.Code.DataCells()+rows-1)/rows + 1; i < columns; i++ {
		cost[s.Geometry.Column(stripe, (s.Lost[0]+i)%columns)] = 1
	}
	return cost
}
