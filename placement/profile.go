// Package placement decides where things lie: the order in which bytes fill a
// stripe, where its cells lie in a segment's chunks, and which disks get them.
// It does no I/O.
package placement

import (
	"fmt"

	"github.com/ecfs/ecfs/codes"
)

const (
	// BlockSize is the unit of checksums and of reading. Cells are multiples of it.
	BlockSize = 4096

	cellBytesMax     = 16 << 20
	stripeBytesMax   = 256 << 20 // parity included; whole stripes are held in memory
	defaultCellBytes = 64 << 10
	// A default cell keeps the data of a tall code's stripe within this.
	tallStripeBytes = 2 << 20
)

// Profile is a code, a layout and a cell size. It is immutable.
type Profile struct {
	code    *codes.Code
	layout  *layout
	cell    int
	shift   int // how far the columns turn from one stripe to the next
	order   []int
	adapted *Profile
}

// NewProfile builds a profile for an array with chunks of the given size. An
// empty layout and a cell of zero mean the code's defaults. The tuned layout
// is searched for here, once.
func NewProfile(code, layout string, cell int, chunk int64) (*Profile, error) {
	c, err := codes.Parse(code)
	if err != nil {
		return nil, err
	}
	l, err := findLayout(layout, c)
	if err != nil {
		return nil, err
	}
	p := &Profile{code: c, layout: l, cell: cell, shift: l.shift(c)}
	if cell == 0 {
		p.cell = p.defaultCell(chunk)
	}
	if err := p.checkCell(); err != nil {
		return nil, err
	}
	if err := p.checkFits(chunk); err != nil {
		return nil, err
	}
	p.order = l.order(c)
	return p.withAdapted(), nil
}

func (p *Profile) withAdapted() *Profile {
	if other := p.code.Adapted(); other != nil {
		adapted := *p
		adapted.code, adapted.adapted = other, p
		p.adapted = &adapted
	}
	return p
}

// DefaultCode names the code for a new array: it survives two losses from four
// disks up, and one on two or three.
func DefaultCode(disks int) string {
	// Wider stripes save little space and make every repair read more.
	const dataDisksMax = 8
	switch {
	case disks <= 2:
		return fmt.Sprintf("mirror:%d", max(disks, 1))
	case disks == 3:
		return "rs:2+1"
	}
	return fmt.Sprintf("rs:%d+2", min(disks-2, dataDisksMax))
}

// defaultCell halves the cell until a stripe is small and fills the chunk well.
func (p *Profile) defaultCell(chunk int64) int {
	rows, area := int64(p.code.Rows()), p.cellArea(chunk)
	cell := defaultCellBytes
	for ; cell > BlockSize; cell /= 2 {
		column := rows * int64(cell)
		small := p.code.DataCells()*cell <= tallStripeBytes && area%column <= area/16
		if column <= area && (rows == 1 || small) {
			break
		}
	}
	return cell
}

func (p *Profile) checkCell() error {
	cells := p.code.Cells()
	if other := p.code.Adapted(); other != nil {
		cells = max(cells, other.Cells())
	}
	largest := min(cellBytesMax, stripeBytesMax/cells&^(BlockSize-1))
	if p.cell < BlockSize || p.cell > largest || p.cell%BlockSize != 0 {
		return fmt.Errorf("a cell of %d bytes does not suit %s: it must be a multiple of 4 KiB, up to %d KiB",
			p.cell, p.code.Name(), largest>>10)
	}
	return nil
}

func (p *Profile) checkFits(chunk int64) error {
	rows, area := int64(p.code.Rows()), max(0, p.cellArea(chunk))
	if rows*int64(p.cell) <= area {
		return nil
	}
	advice := "use larger disks, or a code with fewer cells on each"
	if largest := area / rows &^ (BlockSize - 1); largest > 0 {
		advice = fmt.Sprintf("use a cell of at most %d KiB", largest>>10)
	}
	return fmt.Errorf("%s puts %d KiB of a stripe on each disk (%d × %d KiB), but this array's chunks have room for %d KiB; %s",
		p.code.Name(), rows*int64(p.cell)>>10, rows, p.cell>>10, area>>10, advice)
}

// Code returns the erasure code.
func (p *Profile) Code() *codes.Code { return p.code }

// Layout returns the layout's name, such as "frm".
func (p *Profile) Layout() string { return p.layout.name }

// CellSize returns the bytes in a cell.
func (p *Profile) CellSize() int { return p.cell }

// Order lists the data cells in the order in which bytes fill them. The caller
// must not change it.
func (p *Profile) Order() []int { return p.order }

// StripeBytes returns the bytes of data in a stripe.
func (p *Profile) StripeBytes() int { return len(p.order) * p.cell }

// Adapted returns the profile of a Fusion code's other form, whose data lies
// in the same places; nil for other codes.
func (p *Profile) Adapted() *Profile { return p.adapted }

// TablesPerChunk returns how many checksum tables each chunk holds: enough
// copies of each to outlive the data.
func (p *Profile) TablesPerChunk() int { return min(p.code.Disks(), p.code.Tolerance()+2) }
