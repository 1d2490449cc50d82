package segment

import (
	"fmt"
	"math"
	"sync/atomic"

	"github.com/ecfs/ecfs/internal/losses"
	"github.com/ecfs/ecfs/internal/profilesize"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

const BlockSize = placement.BlockSize

// Profile is a recorded profile, with its sizes worked out and its totals.
type Profile struct {
	profilesize.Sized
	ID      keys.ProfileID
	Encoded []byte
	Parity  []int // the cells that are not data

	Segments atomic.Int64
	Live     atomic.Int64
}

func NewProfile(id keys.ProfileID, p *placement.Profile, encoded []byte, chunkSize int64) (*Profile, error) {
	made := &Profile{Sized: profilesize.Of(p, chunkSize), ID: id, Encoded: encoded}
	code := made.Code
	if made.Geometry.Stripes() < 1 {
		return nil, fmt.Errorf("a column of %s with cells of %d bytes does not fit the array's chunks of %d", code.Name(), p.CellSize(), chunkSize)
	}
	if made.SegmentBytes > math.MaxUint32 || made.Columns >= NoTable {
		return nil, fmt.Errorf("a segment of %s is too large for the format", code.Name())
	}
	for cell := range made.Cells() {
		if !code.IsData(cell) {
			made.Parity = append(made.Parity, cell)
		}
	}
	return made, nil
}

func (p *Profile) Cells() int { return p.Rows * p.Columns }

// DiskBytes is the size of a stripe with its parity.
func (p *Profile) DiskBytes() int64 { return int64(p.Cells()) * int64(p.Cell) }

// Alignment chooses where a write may start: at an offset in the segment that equals
// its file offset modulo the result. Aligned reads then touch no more blocks or
// cells than they ask for. A write shorter than so many cells is not worth the
// padding.
func (p *Profile) Alignment(length, fileOffset, cells int64) int64 {
	switch {
	case length < cells*int64(p.Cell):
		return 1
	case fileOffset == 0:
		return int64(p.Cell)
	default:
		return BlockSize
	}
}

// Pinned reports whether each column stays in one slot for a whole segment.
func (p *Profile) Pinned() bool { return p.Geometry.Period() == 1 }

// interchangeable reports whether one column may take another's place in the order.
func (p *Profile) interchangeable(a, b int) bool {
	return a == b || p.Pinned() && p.DataColumn(a) && p.DataColumn(b)
}

// DataColumn reports whether a column holds data alone.
func (p *Profile) DataColumn(column int) bool {
	for row := range p.Rows {
		if !p.Code.IsData(column*p.Rows + row) {
			return false
		}
	}
	return true
}

// CellsIn lists a stripe's cells that lie in the chosen slots.
func (p *Profile) CellsIn(stripe int, chosen func(slot int) bool) (cells []int) {
	for column := range p.Columns {
		if chosen(p.Geometry.Slot(stripe, column)) {
			for row := range p.Rows {
				cells = append(cells, column*p.Rows+row)
			}
		}
	}
	return cells
}

// Spare is how many more disks a segment without these slots may lose.
func (p *Profile) Spare(slots []int) int { return losses.Spare(p.Code, p.Geometry, slots) }
