package placement

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/ecfs/ecfs/codes"
)

// A stored profile holds its order and turn in full, so the layout's number is
// only a label, and a better search never changes what stored bytes mean:
//
//	0         1        2       4           8             12     12+n
//	| version | layout | shift | cell size | code size n | code | order, 2 bytes a data cell...
//
// A profile with bands has the second version. It goes on with the stripes in a band
// (4 bytes) and, under the runs layout, the lane of each cell (1 byte).
const (
	profileVersion     = 1
	bandedVersion      = 2
	profileHeaderBytes = 12
)

// MarshalBinary returns the bytes from which UnmarshalProfile rebuilds the
// profile. Equal profiles give equal bytes.
func (p *Profile) MarshalBinary() ([]byte, error) {
	code, err := p.code.MarshalBinary()
	if err != nil {
		return nil, err
	}
	b := []byte{profileVersion, p.layout.id}
	b = binary.LittleEndian.AppendUint16(b, uint16(p.shift))
	b = binary.LittleEndian.AppendUint32(b, uint32(p.cell))
	b = binary.LittleEndian.AppendUint32(b, uint32(len(code)))
	b = append(b, code...)
	for _, cell := range p.order {
		b = binary.LittleEndian.AppendUint16(b, uint16(cell))
	}
	if p.Banded() {
		b[0] = bandedVersion
		b = append(binary.LittleEndian.AppendUint32(b, uint32(p.band)), p.lanes...)
	}
	return b, nil
}

// UnmarshalProfile rebuilds a stored profile. It never searches, and keeps no part of b.
func UnmarshalProfile(b []byte) (*Profile, error) {
	p, err := decodeProfile(b)
	if err != nil {
		return nil, fmt.Errorf("stored profile: %w", err)
	}
	return p.withAdapted(), nil
}

func decodeProfile(b []byte) (*Profile, error) {
	if len(b) < profileHeaderBytes {
		return nil, errors.New("it is cut short")
	}
	if b[0] != profileVersion && b[0] != bandedVersion {
		return nil, fmt.Errorf("unknown version %d", b[0])
	}
	index := slices.IndexFunc(layouts, func(l *layout) bool { return l.id == b[1] })
	if index < 0 || layouts[index] == runsLayout && b[0] != bandedVersion {
		return nil, fmt.Errorf("unknown layout %d", b[1])
	}
	codeBytes, body := binary.LittleEndian.Uint32(b[8:]), b[profileHeaderBytes:]
	if uint64(codeBytes) > uint64(len(body)) {
		return nil, errors.New("it is cut short")
	}
	c, err := codes.Unmarshal(body[:codeBytes])
	if err != nil {
		return nil, err
	}
	p := &Profile{
		code: c, layout: layouts[index],
		shift: int(binary.LittleEndian.Uint16(b[2:])), cell: int(binary.LittleEndian.Uint32(b[4:])),
	}
	if p.shift >= c.Columns() || p.shift != 0 && suitsTurning(c) != nil {
		return nil, fmt.Errorf("%s cannot turn by %d columns", c.Name(), p.shift)
	}
	if err := p.checkCell(); err != nil {
		return nil, err
	}
	order := body[codeBytes:]
	if b[0] == bandedVersion {
		end := min(2*c.DataCells(), len(order))
		if err := p.decodeBands(order[end:]); err != nil {
			return nil, err
		}
		order = order[:end]
	}
	p.order, err = decodeOrder(order, c)
	return p, err
}

func (p *Profile) decodeBands(b []byte) error {
	size := 4
	if p.layout == runsLayout {
		size += tallerForm(p.code).Cells()
	}
	if len(b) != size {
		return fmt.Errorf("its bands are described in %d bytes, and need %d", len(b), size)
	}
	band := binary.LittleEndian.Uint32(b)
	if band == 0 || band > math.MaxInt32 {
		return fmt.Errorf("a band cannot have %d stripes", band)
	}
	if p.band = int(band); p.layout == runsLayout {
		p.lanes = slices.Clone(b[4:])
		if lane := int(slices.Max(p.lanes)); lane >= p.code.Rows() {
			return fmt.Errorf("a column of %s cannot have a lane %d", p.code.Name(), lane)
		}
	}
	return nil
}

func decodeOrder(b []byte, c *codes.Code) ([]int, error) {
	if len(b) != 2*c.DataCells() {
		return nil, fmt.Errorf("the order has %d bytes, and %s needs %d", len(b), c.Name(), 2*c.DataCells())
	}
	order, seen := make([]int, c.DataCells()), codes.NewCellSet(c.Cells())
	for i := range order {
		cell := int(binary.LittleEndian.Uint16(b[2*i:]))
		if !c.IsData(cell) || seen.Has(cell) {
			return nil, fmt.Errorf("the order has cell %d, which is repeated or not data", cell)
		}
		seen.Add(cell)
		order[i] = cell
	}
	return order, nil
}
