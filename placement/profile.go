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
	// Where data lies in lanes, a read pays a seek for each lane that it meets, so
	// cells and stripes are larger.
	lanedCellBytes   = 256 << 10
	lanedStripeBytes = 8 << 20
)

// Profile is a code, a layout and a cell size. It is immutable.
type Profile struct {
	code    *codes.Code
	layout  *layout
	cell    int
	shift   int // how far the columns turn from one stripe, or band, to the next
	order   []int
	band    int     // stripes; zero if a chunk is one band
	lanes   []uint8 // of each cell, under the runs layout
	adapted *Profile
}

// NewProfile is Media.NewProfile for disks that do not spin.
func NewProfile(code, layout string, cell int, chunk int64) (*Profile, error) {
	return Media{ChunkSize: chunk}.NewProfile(code, layout, cell)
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
	cell, stripe := defaultCellBytes, tallStripeBytes
	if splitsData(p.code, p.lanes) {
		// An open stripe rides in the metadata, which keeps an eighth of a chunk for it.
		cell, stripe = lanedCellBytes, int(min(lanedStripeBytes, max(chunk/8, tallStripeBytes)))
	}
	for ; cell > BlockSize; cell /= 2 {
		column := rows * int64(cell)
		small := p.code.DataCells()*cell <= stripe && area%column <= area/16
		if column <= area && (rows == 1 || small) {
			break
		}
	}
	return cell
}

func (p *Profile) checkCell() error {
	largest := min(cellBytesMax, stripeBytesMax/tallerForm(p.code).Cells()&^(BlockSize-1))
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

// Banded reports whether the profile divides chunks into bands. The first release
// cannot read such a profile.
func (p *Profile) Banded() bool { return p.band != 0 }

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
