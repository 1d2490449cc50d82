package placement

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/codes"
)

// A stored profile holds its order and turn in full, so the layout's number is
// only a label, and a better search never changes what stored bytes mean:
//
//	0         1        2       4           8             12     12+n
//	| version | layout | shift | cell size | code size n | code | order, 2 bytes a data cell...
const (
	profileVersion     = 1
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
	if b[0] != profileVersion {
		return nil, fmt.Errorf("unknown version %d", b[0])
	}
	index := slices.IndexFunc(layouts, func(l *layout) bool { return l.id == b[1] })
	if index < 0 {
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
	p.order, err = decodeOrder(body[codeBytes:], c)
	return p, err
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
