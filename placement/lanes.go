package placement

import (
	"cmp"
	"slices"
	"time"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/internal/drive"
)

// The runs layout sorts the cells of each column into lanes. A band keeps each lane's
// cells together, so that what a repair needs of many stripes is one long read.
const (
	// runBandBytes bounds a band, over all its disks. A band with lanes is written and
	// read in one sweep only if it is in memory whole, and the default memory holds two.
	runBandBytes = 144 << 20
	// Carousel parts each lane into data and parity, and its runs need more height to
	// save as much. Its writer then waits a little between bands.
	carouselBandBytes = 192 << 20
	// leastRunChunk is the smallest chunk in which a run can be worth a seek.
	leastRunChunk = 8 << 20
	// A repair gets lanes of its own only if they save this share of its time, since
	// each lane is one more seek for a read of a whole stripe.
	leastSaving = 0.05
)

// runBands returns how many bands a chunk has, and the bytes of each. No shape saves
// time in a chunk below leastRunChunk, so that gets the shape of a large one in
// miniature, which lets the layout be tried on small disks.
func runBands(c *codes.Code, chunk int64) (bands int, height int64) {
	if chunk < leastRunChunk {
		chunk = 64 << 20
	}
	most := int64(runBandBytes)
	if c.Family() == "carousel" {
		most = carouselBandBytes
	}
	bands = int(min((chunk*int64(c.Disks())+most-1)/most, chunk/leastRunChunk))
	return bands, chunk / int64(bands)
}

// tallerForm returns the form of a code that has the most columns. Both forms of Fusion
// keep their data in the same places, so both take the lanes of its MSR form.
func tallerForm(c *codes.Code) *codes.Code {
	if other := c.Adapted(); other != nil && other.Columns() > c.Columns() {
		return other
	}
	return c
}

// columnLanes is one column's lanes in the order in which they lie, each a list of cells.
type columnLanes [][]int

// searchLanes returns the lane of each cell. It starts with data before parity, and
// splits the lanes for one column's repair after another. A split keeps the runs of
// the earlier repairs whole. For Clay this finds a Gray code of the rows.
func searchLanes(c *codes.Code, chunk int64) []uint8 {
	c = tallerForm(c)
	_, height := runBands(c, chunk)
	columns := make([]columnLanes, c.Columns())
	for column := range columns {
		columns[column] = columnLanes{cellsOf(c, column)}.splitFrom(true, c.IsData)
	}
	helpers := ceilDiv(c.DataCells(), c.Rows())
	if c.Disks() < c.Columns() {
		helpers = c.Tolerance() // the data columns of one Fusion group
	}
	plain := time.Duration(helpers) * drive.HardDisk.Sweep([]drive.Run{{Length: height}})
	for lost := 0; lost < len(columns) && c.Rows() > 1; lost++ {
		needed := repairReads(c, lost)
		split, total := make([]columnLanes, len(columns)), time.Duration(0)
		for column, lanes := range columns {
			var took time.Duration
			split[column], took = lanes.split(needed.Has, height/int64(c.Rows()))
			total += took
		}
		if float64(total) <= float64(plain)*(1-leastSaving) {
			columns = split
		}
	}
	laneOf := make([]uint8, c.Cells())
	for _, lanes := range columns {
		for lane, cells := range lanes {
			for _, cell := range cells {
				laneOf[cell] = uint8(lane)
			}
		}
	}
	return laneOf
}

func cellsOf(c *codes.Code, column int) []int {
	cells := make([]int, c.Rows())
	for row := range cells {
		cells[row] = column*c.Rows() + row
	}
	return cells
}

// repairReads returns the fewest cells from which a column is rebuilt; none if it cannot be.
func repairReads(c *codes.Code, column int) codes.CellSet {
	lost, read := codes.NewCellSet(c.Cells()), codes.NewCellSet(c.Cells())
	for _, cell := range cellsOf(c, column) {
		lost.Add(cell)
	}
	if plan, err := c.Plan(codes.Request{Want: lost, Lost: lost}); err == nil {
		for _, cell := range plan.Read {
			read.Add(cell)
		}
	}
	return read
}

// split parts the needed cells of each lane from the others, and returns the time to
// read them if a cell's row takes rowBytes of a band.
func (l columnLanes) split(needed func(cell int) bool, rowBytes int64) (best columnLanes, least time.Duration) {
	for _, neededFirst := range []bool{true, false} {
		lanes := l.splitFrom(neededFirst, needed)
		var runs []drive.Run
		for i, cell := range slices.Concat(lanes...) {
			if needed(cell) {
				runs = append(runs, drive.Run{Offset: int64(i) * rowBytes, Length: rowBytes})
			}
		}
		if took := drive.HardDisk.Sweep(runs); best == nil || took < least {
			best, least = lanes, took
		}
	}
	return best, least
}

// splitFrom starts each lane with the kind of cell that ended the one before, so that
// the two make one run.
func (l columnLanes) splitFrom(kind bool, kindOf func(cell int) bool) (lanes columnLanes) {
	for _, cells := range l {
		var same, other []int
		for _, cell := range cells {
			if kindOf(cell) == kind {
				same = append(same, cell)
			} else {
				other = append(other, cell)
			}
		}
		if same != nil {
			lanes = append(lanes, same)
		}
		if other != nil {
			lanes, kind = append(lanes, other), !kind
		}
	}
	return lanes
}

// splitsData reports whether some column has data in more than one lane.
func splitsData(c *codes.Code, lanes []uint8) bool {
	for column := 0; lanes != nil && column < c.Columns(); column++ {
		data := slices.DeleteFunc(cellsOf(c, column), func(cell int) bool { return !c.IsData(cell) })
		if slices.ContainsFunc(data, func(cell int) bool { return lanes[cell] != lanes[data[0]] }) {
			return true
		}
	}
	return false
}

// laneByLane fills the columns side by side, each in the order in which its cells
// lie, so that a short read meets few lanes.
func laneByLane(c *codes.Code, lanes []uint8) []int {
	order, depth := vertical(c), make([]int, c.Cells())
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(lanes[a], lanes[b]) })
	filled := make([]int, c.Columns())
	for _, cell := range order {
		depth[cell] = filled[cell/c.Rows()]
		filled[cell/c.Rows()]++
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Or(cmp.Compare(depth[a], depth[b]), cmp.Compare(a, b)) })
	return order
}
