package placement

const checksumBytes = 4

// Geometry places the stripes of one profile in chunks of one size. A segment
// has a chunk, called a slot, for each column, and a chunk is
//
//	| data cells | parity cells | unused | checksum tables |
//
// Data cells lie in logical order and parity cells by stripe and row, so a
// long read passes over no parity.
type Geometry struct {
	rows, columns, shift, period int
	stripes                      int
	cell                         int64
	tableBytes                   int
	tablesOffset                 int64

	cells []cellRank
	// dataBefore[t*columns+slot] counts the slot's data cells in the first t
	// stripes, for t up to the period.
	dataBefore []int
	dataInSlot []int
}

type cellRank struct {
	column int
	rank   int // among the column's cells of its kind
	data   bool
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
		rows: c.Rows(), columns: c.Columns(), shift: p.shift, period: 1, cell: int64(p.cell),
		tableBytes: int(tableBytes(chunk)), tablesOffset: p.cellArea(chunk),
		cells: make([]cellRank, c.Cells()), dataInSlot: make([]int, c.Columns()),
	}
	g.stripes = int(max(0, g.tablesOffset) / (int64(g.rows) * g.cell))
	for g.period*g.shift%g.columns != 0 {
		g.period++
	}
	data, parity := make([]int, g.columns), make([]int, g.columns)
	for _, cell := range p.order {
		column := cell / g.rows
		g.cells[cell] = cellRank{column, data[column], true}
		data[column]++
	}
	for cell := range g.cells {
		if column := cell / g.rows; !c.IsData(cell) {
			g.cells[cell] = cellRank{column, parity[column], false}
			parity[column]++
		}
	}
	g.dataBefore = make([]int, (g.period+1)*g.columns)
	for i := range g.period * g.columns {
		g.dataBefore[i+g.columns] = g.dataBefore[i] + data[g.Column(i/g.columns, i%g.columns)]
	}
	for slot := range g.dataInSlot {
		g.dataInSlot[slot] = g.dataCells(g.stripes, slot)
	}
	return g
}

// dataCells counts a slot's data cells in the given number of leading stripes.
func (g *Geometry) dataCells(stripes, slot int) int {
	return stripes/g.period*g.dataBefore[g.period*g.columns+slot] + g.dataBefore[stripes%g.period*g.columns+slot]
}

// Stripes returns how many stripes a segment holds.
func (g *Geometry) Stripes() int { return g.stripes }

// TableBytes returns the size of one checksum table: 4 bytes for each block of
// a chunk, rounded up to a block.
func (g *Geometry) TableBytes() int { return g.tableBytes }

// TablesOffset returns where in a chunk its tables start. They run to its end.
func (g *Geometry) TablesOffset() int64 { return g.tablesOffset }

// Period returns after how many stripes the turn of the columns repeats.
func (g *Geometry) Period() int { return g.period }

// Slot returns which of a segment's chunks holds a column of a stripe.
func (g *Geometry) Slot(stripe, column int) int { return (column + stripe*g.shift) % g.columns }

// Column is the inverse of Slot.
func (g *Geometry) Column(stripe, slot int) int {
	return (slot + stripe*(g.columns-g.shift)) % g.columns
}

// Place returns the slot that holds a cell of a stripe, and the cell's offset in that chunk.
func (g *Geometry) Place(stripe, cell int) (slot int, offset int64) {
	at := g.cells[cell]
	slot = g.Slot(stripe, at.column)
	before := g.dataCells(stripe, slot)
	if !at.data {
		before = g.dataInSlot[slot] + stripe*g.rows - before
	}
	return slot, int64(before+at.rank) * g.cell
}
