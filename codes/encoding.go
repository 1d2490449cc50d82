package codes

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// A stored code is its name, which fixes the construction for good, and the
// coefficients that a search may have chosen:
//
//	0         1       2             4      4+n
//	| version | flags | name size n | name | coefficients...
const (
	codeVersion     = 1
	codeHeaderBytes = 4
	flagMSRForm     = 1 << 0
)

// MarshalBinary returns the bytes from which Unmarshal rebuilds the code.
func (c *Code) MarshalBinary() ([]byte, error) {
	b := []byte{codeVersion, 0}
	if c.hosts != nil {
		b[1] |= flagMSRForm
	}
	b = binary.LittleEndian.AppendUint16(b, uint16(len(c.name)))
	return append(append(b, c.name...), c.coefficients...), nil
}

// Unmarshal rebuilds a stored code. It never searches, and keeps no part of b.
func Unmarshal(b []byte) (*Code, error) {
	if len(b) < codeHeaderBytes {
		return nil, errors.New("stored code is cut short")
	}
	if b[0] != codeVersion {
		return nil, fmt.Errorf("stored code has the unknown version %d", b[0])
	}
	flags, nameEnd := b[1], codeHeaderBytes+int(binary.LittleEndian.Uint16(b[2:]))
	if flags&^flagMSRForm != 0 {
		return nil, fmt.Errorf("stored code has the unknown flags %#x", flags&^flagMSRForm)
	}
	if len(b) < nameEnd {
		return nil, errors.New("stored code is cut short")
	}
	name := string(b[codeHeaderBytes:nameEnd])
	c, err := restore(name, b[nameEnd:])
	if err != nil {
		return nil, fmt.Errorf("stored code %q: %w", name, err)
	}
	if flags&flagMSRForm == 0 {
		return c, nil
	}
	if c.adapted == nil {
		return nil, fmt.Errorf("stored code %q has no MSR form", name)
	}
	return c.adapted, nil
}

func restore(name string, coefficients []byte) (*Code, error) {
	f, numbers, err := parseName(name)
	if err != nil {
		return nil, err
	}
	if err := f.check(numbers); err != nil {
		return nil, err
	}
	var c *Code
	switch {
	case f.restore != nil:
		if c, err = f.restore(numbers, coefficients); err != nil {
			return nil, err
		}
	case len(coefficients) > 0:
		return nil, errors.New("it has coefficients, and takes none")
	default:
		c = f.build(numbers)
	}
	if f.label(c, numbers).name != name {
		return nil, errors.New("the name is not canonical")
	}
	return c, nil
}
