// Package codes describes erasure codes that are linear over GF(2^8) on a grid
// of cells, plans which cells to read for a request, and does the arithmetic.
// It does no I/O.
//
// A column of the grid lies on one disk. A cell's number is column*Rows()+row.
package codes

import (
	"slices"
	"sync"
)

// The limits of a code.
const (
	MaxDisks = 128
	MaxRows  = 256
	MaxCells = 4096
)

// Code is an erasure code. It is immutable and safe for concurrent use.
type Code struct {
	name, family  string
	rows, columns int
	data          CellSet
	parts         []part

	storedAs     string  // "" if it is the name
	hosts        []int   // nil if each column has its own disk
	groups       [][]int // the columns of each local group
	chains       [][]int // of an XOR code: a parity cell, then its members
	coefficients []byte  // those that the name does not fix
	adapted      *Code
	// keepHelpers makes all parts read the same columns instead of sharing the load.
	keepHelpers bool

	encoderOnce sync.Once
	encoder     *Program
	plans       planCache
	spares      spareCache
}

// A part is one codeword of a base code. Parts share no cell, and the columns
// of one part lie on distinct disks.
type part struct {
	*base
	cells []int // the stripe's cell for each cell of the base
}

// A base is a code that does not fall apart into smaller ones.
type base struct {
	rows, columns int
	tolerance     int
	mds           bool // no pattern of more than tolerance columns decodes
	// checks returns independent equations that define the code. They can be
	// costly to build, so a mount asks for none.
	checks func() []check
	// shortcuts offers ways to solve a problem that beat plain elimination.
	shortcuts func(*problem) []*recipe
}

func (b *base) size() int { return b.rows * b.columns }

// A check is an equation: its terms sum to zero.
type check []term

// A term is a multiple of a cell, or of one of a recipe's intermediate results.
type term struct {
	symbol int
	factor byte
}

// newCode returns a code whose stripe is one codeword of b, with data in the
// first dataColumns columns.
func newCode(b *base, dataColumns int) *Code {
	c := newGrid(b.rows, b.columns, dataColumns)
	c.parts = []part{{b, sequence(0, b.size())}}
	return c
}

// newGrid returns a code that has no parts yet.
func newGrid(rows, columns, dataColumns int) *Code {
	c := &Code{rows: rows, columns: columns, data: NewCellSet(rows * columns)}
	for cell := range dataColumns * rows {
		c.data.Add(cell)
	}
	return c
}

func sequence(first, count int) []int {
	s := make([]int, count)
	for i := range s {
		s[i] = first + i
	}
	return s
}

// Name returns the canonical name, such as "rs:4+2". Both forms of a Fusion
// code have the same one.
func (c *Code) Name() string { return c.name }

// Family returns the part of the name before the colon.
func (c *Code) Family() string { return c.family }

// StoredAs names the code that the disks hold, which differs from Name for Fusion.
func (c *Code) StoredAs() string {
	if c.storedAs != "" {
		return c.storedAs
	}
	return c.name
}

// Rows returns the number of cells in a column.
func (c *Code) Rows() int { return c.rows }

// Columns returns the number of columns.
func (c *Code) Columns() int { return c.columns }

// Cells returns the number of cells in a stripe, parity included.
func (c *Code) Cells() int { return c.rows * c.columns }

// DataCells returns the number of cells that hold plain data.
func (c *Code) DataCells() int { return c.data.Len() }

// IsData reports whether a cell holds plain data.
func (c *Code) IsData(cell int) bool { return c.data.Has(cell) }

// Disks returns the number of disks that a stripe needs. Only Fusion's MSR
// form has more columns than that.
func (c *Code) Disks() int {
	if c.hosts == nil {
		return c.columns
	}
	return slices.Max(c.hosts) + 1
}

// Host returns which of the code's disks holds a column.
func (c *Code) Host(column int) int {
	if c.hosts == nil {
		return column
	}
	return c.hosts[column]
}

// Tolerance returns how many disks may be lost, whichever they are.
func (c *Code) Tolerance() int { return c.parts[0].tolerance }

// Groups returns the columns of each local group of an LRC, smallest group
// first and local parity last; nil for other codes. The caller must not change them.
func (c *Code) Groups() [][]int { return c.groups }

// Chains returns the parity chains of an XOR array code, each a parity cell
// and then its members; nil for other codes. The caller must not change them.
func (c *Code) Chains() [][]int { return c.chains }

// Adapted returns the other form of a Fusion code, which has the same rows and
// data columns; nil for other codes.
func (c *Code) Adapted() *Code { return c.adapted }

// Encoder returns the program that computes every parity cell from the data cells.
func (c *Code) Encoder() *Program {
	c.encoderOnce.Do(func() {
		parity := NewCellSet(c.Cells())
		for cell := range c.Cells() {
			if !c.IsData(cell) {
				parity.Add(cell)
			}
		}
		plan, err := c.solve(Request{Want: parity, Lost: parity})
		if err != nil {
			panic("codes: the data of " + c.name + " does not determine its parity")
		}
		if c.encoder = plan.Program; c.encoder == nil {
			c.encoder = &Program{}
		}
	})
	return c.encoder
}
