// Package headtime prices plans by the time that the disks' heads spend on them. The
// planner in codes reads the fewest cells, which on a hard disk may take longer than
// reading more of them from fewer disks.
package headtime

import (
	"cmp"
	"slices"
	"time"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/internal/drive"
	"github.com/ecfs/ecfs/placement"
)

// A Need is a request for the same bytes of some cells of one stripe.
type Need struct {
	Stripe   int
	From, To int // within each cell
	codes.Request
}

// A Segment is where the needs lie.
type Segment struct {
	Code     *codes.Code
	Geometry *placement.Geometry
	Lost     []int   // slots that cannot be read
	Cost     []uint8 // of reading each slot; nil if all are alike
}

// A Choice narrows requests to the plans that were found quickest. The zero Choice
// changes nothing.
type Choice struct {
	geometry *placement.Geometry
	rows     int
	spared   []int // slots from which only wanted cells are read
	unpriced bool  // the columns' costs are ignored
}

// Narrow returns the request to plan in place of r, which it does not change. The
// result may have no plan although r has one.
func (c Choice) Narrow(stripe int, r codes.Request) codes.Request {
	if c.unpriced {
		r.Cost = nil
	}
	if c.spared != nil {
		r.Lost = r.Lost.Clone()
	}
	for _, slot := range c.spared {
		first := c.geometry.Column(stripe, slot) * c.rows
		for cell := first; cell < first+c.rows; cell++ {
			if !r.Want.Has(cell) {
				r.Lost.Add(cell)
			}
		}
	}
	return r
}

// HasChoice reports whether a code's plans differ in more than which disks they read.
func HasChoice(c *codes.Code) bool { return c.Rows() > 1 || c.Groups() != nil }

// Choose decides how to serve needs that are read together: with the fewest cells,
// or from the fewest disks.
func (s Segment) Choose(disk drive.Model, needs []Need) Choice {
	if disk.Seek == 0 || !HasChoice(s.Code) {
		return Choice{}
	}
	// Lanes were laid out for the plans that no cost has swayed.
	fewestCells := Choice{unpriced: s.Geometry.Laned()}
	fewestDisks := Choice{geometry: s.Geometry, rows: s.Code.Rows(), spared: s.spare(needs)}
	if s.Price(disk, needs, fewestDisks).Time < s.Price(disk, needs, fewestCells).Time {
		return fewestDisks
	}
	return fewestCells
}

// A Price is what reading takes, summed over the disks.
type Price struct {
	Time  time.Duration
	Bytes int64
}

// Price adds up the reads that serve the needs. One that cannot be served reads nothing.
func (s Segment) Price(disk drive.Model, needs []Need, choice Choice) (total Price) {
	runs := make([][]drive.Run, s.Code.Columns())
	for _, need := range needs {
		plan, err := s.Code.Plan(choice.Narrow(need.Stripe, need.Request))
		if err != nil {
			if plan, err = s.Code.Plan(need.Request); err != nil {
				continue
			}
		}
		length := int64(need.To - need.From)
		for _, cell := range plan.Read {
			slot, offset := s.Geometry.Place(need.Stripe, cell)
			runs[slot] = append(runs[slot], drive.Run{Offset: offset + int64(need.From), Length: length})
		}
		total.Bytes += length * int64(len(plan.Read))
	}
	for _, onDisk := range runs {
		total.Time += disk.Sweep(onDisk)
	}
	return total
}

// spare returns as many slots as the needs can do without, the least useful first.
func (s Segment) spare(needs []Need) (most []int) {
	c := s.Code
	wanted := make([]int, c.Columns())
	turns := map[int]int{} // a stripe of each, by the slot of its first column
	for _, need := range needs {
		turns[s.Geometry.Slot(need.Stripe, 0)] = need.Stripe
		for cell := range need.Want.All() {
			wanted[s.Geometry.Slot(need.Stripe, cell/c.Rows())]++
		}
	}
	var slots []int
	for slot := c.Columns() - 1; slot >= 0; slot-- {
		if !slices.Contains(s.Lost, slot) {
			slots = append(slots, slot)
		}
	}
	if s.Cost != nil {
		slices.SortStableFunc(slots, func(a, b int) int { return cmp.Compare(s.Cost[b], s.Cost[a]) })
	}
	slices.SortStableFunc(slots, func(a, b int) int { return cmp.Compare(wanted[a], wanted[b]) })

	// An LRC does not decode from just any k disks, so other starts are tried.
	limit := len(slots) - (c.DataCells()+c.Rows()-1)/c.Rows()
	for start := 0; start < len(slots) && len(most) < limit; start++ {
		var spared []int
		for _, slot := range slices.Concat(slots[start:], slots[:start]) {
			if len(spared) < limit && s.survives(turns, slices.Concat(s.Lost, spared, []int{slot})) {
				spared = append(spared, slot)
			}
		}
		if len(spared) > len(most) {
			most = spared
		}
	}
	return most
}

func (s Segment) survives(turns map[int]int, slots []int) bool {
	columns := make([]int, len(slots))
	for _, stripe := range turns {
		for i, slot := range slots {
			columns[i] = s.Geometry.Column(stripe, slot)
		}
		if !s.Code.Survives(columns) {
			return false
		}
	}
	return true
}
