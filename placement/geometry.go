package placement

import (
	"iter"
	"slices"
)

const checksumBytes = 4

// Geometry places the stripes of one profile in chunks of one size. A segment
// has a chunk, called a slot, for each column, and a chunk is
//
//	| band | band | ... | unused | checksum tables |
//
// A band holds the slot's cells of some consecutive stripes. Its data cells lie in
// logical order, and then its parity cells by stripe and row, so a long read passes
// over no parity. Under the runs layout it lies lane by lane instead.
type Geometry struct {
	rows, columns, shift int
	turns                int // different ones, before they repeat
	turnStripes          int // from one turn to the next
	stripes, band        int
	cell                 int64
	tableBytes           int
	tablesOffset         int64
	mixed, laned         bool

	cells []cellRank
	// dataBefore[t*columns+slot] counts the slot's data cells in the first t
	// stripes, for t up to turns. It is nil under the runs layout.
	dataBefore []int
}

type cellRank struct {
	column int
	rank   int // among the column's cells of its kind, or of its lane
	data   bool
	// The column's cells in earlier lanes, and in this one.
	laneStart, laneCells int
}

func tableBytes(chunk int64) int64 {
	return (chunk/BlockSize*checksumBytes + BlockSize - 1) &^ (BlockSize - 1)
}

// cellArea returns the bytes of a chunk that come before its tables.
func (p *Profile) cellArea(chunk int64) int64 {
	return chunk - int64(p.TablesPerChunk())*tableBytes(chunk)
}

// Geometry returns the profile's geometry in chunks of the given size. It has
// no stripes if a column does not fit.
func (p *Profile) Geometry(chunk int64) *Geometry {
	c := p.code
	g := &Geometry{
		rows: c.Rows(), columns: c.Columns(), shift: p.shift, turns: 1, turnStripes: 1, cell: int64(p.cell),
		tableBytes: int(tableBytes(chunk)), tablesOffset: p.cellArea(chunk),
		cells: make([]cellRank, c.Cells()), laned: slices.ContainsFunc(p.lanes, func(lane uint8) bool { return lane > 0 }),
	}
	g.stripes = int(max(0, g.tablesOffset) / (int64(g.rows) * g.cell))
	if g.band = max(g.stripes, 1); p.band != 0 {
		g.band = min(p.band, g.band)
	}
	for g.turns*g.shift%g.columns != 0 {
		g.turns++
	}
	for cell := range g.cells {
		g.cells[cell] = cellRank{column: cell / g.rows, data: c.IsData(cell)}
		g.mixed = g.mixed || c.IsData(cell) != c.IsData(cell-cell%g.rows)
	}
	if p.lanes != nil {
		g.turnStripes = g.band
		g.rankInLanes(p)
	} else {
		g.mixed = g.mixed || g.turns > 1
		g.rankByKind(p)
	}
	return g
}

// dataThenParity lists the data cells in logical order, and then the others.
func (g *Geometry) dataThenParity(p *Profile) []int {
	cells := slices.Clone(p.order)
	for cell, at := range g.cells {
		if !at.data {
			cells = append(cells, cell)
		}
	}
	return cells
}

func (g *Geometry) rankByKind(p *Profile) {
	data, parity := make([]int, g.columns), make([]int, g.columns)
	for _, cell := range g.dataThenParity(p) {
		at, counts := &g.cells[cell], parity
		if at.data {
			counts = data
		}
		at.rank = counts[at.column]
		counts[at.column]++
	}
	g.dataBefore = make([]int, (g.turns+1)*g.columns)
	for i := range g.turns * g.columns {
		g.dataBefore[i+g.columns] = g.dataBefore[i] + data[g.Column(i/g.columns, i%g.columns)]
	}
}

func (g *Geometry) rankInLanes(p *Profile) {
	sizes := make([]int, len(g.cells)) // by column and lane
	for _, cell := range g.dataThenParity(p) {
		at := &g.cells[cell]
		lane := at.column*g.rows + int(p.lanes[cell])
		at.rank = sizes[lane]
		sizes[lane]++
	}
	for cell := range g.cells {
		at := &g.cells[cell]
		lanes := sizes[at.column*g.rows:]
		at.laneCells = lanes[p.lanes[cell]]
		for _, size := range lanes[:p.lanes[cell]] {
			at.laneStart += size
		}
	}
}

// dataCells counts a slot's data cells in the given number of leading stripes.
func (g *Geometry) dataCells(stripes, slot int) int {
	return stripes/g.turns*g.dataBefore[g.turns*g.columns+slot] + g.dataBefore[stripes%g.turns*g.columns+slot]
}

// Stripes returns how many stripes a segment holds.
func (g *Geometry) Stripes() int { return g.stripes }

// Band returns how many stripes a band holds. A chunk's last band may hold fewer.
func (g *Geometry) Band() int { return g.band }

// Mixed reports whether a band holds both data and parity, which lie apart.
func (g *Geometry) Mixed() bool { return g.mixed }

// Laned reports whether a stripe's cells are spread over its band. A hard disk should
// then be given whole bands to read and write.
func (g *Geometry) Laned() bool { return g.laned }

// TableBytes returns the size of one checksum table: 4 bytes for each block of
// a chunk, rounded up to a block.
func (g *Geometry) TableBytes() int { return g.tableBytes }

// TablesOffset returns where in a chunk its tables start. They run to its end.
func (g *Geometry) TablesOffset() int64 { return g.tablesOffset }

// Period returns after how many stripes the turn of the columns repeats.
func (g *Geometry) Period() int {
	if g.turns == 1 {
		return 1
	}
	return g.turns * g.turnStripes
}

// Turns yields one stripe for each way in which a segment's columns are turned.
func (g *Geometry) Turns() iter.Seq[int] {
	return func(yield func(int) bool) {
		for turn := 0; turn < g.turns && turn*g.turnStripes < g.stripes; turn++ {
			if !yield(turn * g.turnStripes) {
				return
			}
		}
	}
}

// Slot returns which of a segment's chunks holds a column of a stripe.
func (g *Geometry) Slot(stripe, column int) int {
	return (column + stripe/g.turnStripes*g.shift) % g.columns
}

// Column is the inverse of Slot.
func (g *Geometry) Column(stripe, slot int) int {
	return (slot + stripe/g.turnStripes*(g.columns-g.shift)) % g.columns
}

// Place returns the slot that holds a cell of a stripe, and the cell's offset in that chunk.
func (g *Geometry) Place(stripe, cell int) (slot int, offset int64) {
	at := &g.cells[cell]
	slot = g.Slot(stripe, at.column)
	first := stripe - stripe%g.band
	end := min(first+g.band, g.stripes)
	var before int // cells in the band
	switch {
	case g.dataBefore == nil:
		start := at.laneStart
		if stripe/g.band%2 == 1 {
			// Every other band is mirrored, so that like lanes meet and make one run.
			start = g.rows - at.laneStart - at.laneCells
		}
		before = start*(end-first) + at.laneCells*(stripe-first)
	case at.data:
		before = g.dataCells(stripe, slot) - g.dataCells(first, slot)
	default:
		before = g.dataCells(end, slot) - g.dataCells(stripe, slot) + (stripe-first)*g.rows
	}
	return slot, int64(first*g.rows+before+at.rank) * g.cell
}
