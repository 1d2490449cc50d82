package codes

import (
	"errors"
	"sync"

	"github.com/ecfs/ecfs/codes/internal/gf"
)

func init() {
	register(&family{
		name: "clay", example: "6+3", shape: "+",
		check: func(n []int) error {
			if n[0] < 1 || n[1] < 2 {
				return errors.New("it needs a data disk and at least two parity disks")
			}
			return checkGrid(clayLayers(n[0], n[1]), n[0]+n[1])
		},
		build: func(n []int) *Code { return newCode(newClay(n[0], n[1]), n[0]) },
	})
}

// gamma couples the cells of a pair.
const gamma = 2

// clay is the coupled-layer MSR code of Vajha et al., repaired from all other
// disks. Its slots are the data columns, enough all-zero ones to make a multiple
// of the parity count, then the parity columns; its layers are the rows.
//
// Most cells C have a partner C' in another slot and layer. The uncoupled values
// U = C + gamma·C' of each layer are a Reed-Solomon codeword.
type clay struct {
	data, parity, slots, layers int
	layerChecks                 gf.Matrix // parity × slots
}

// clayLayers returns a number past MaxRows if the true one is.
func clayLayers(data, parity int) int {
	layers := 1
	for slots := 0; slots < data+parity && layers <= MaxRows; slots += parity {
		layers *= parity
	}
	return layers
}

func newClay(data, parity int) *base {
	c := &clay{data: data, parity: parity, layers: clayLayers(data, parity)}
	c.slots = (data + 2*parity - 1) / parity * parity
	c.layerChecks = gf.Cauchy(c.slots-parity, parity)
	for i, unit := range gf.Identity(parity) {
		c.layerChecks[i] = append(c.layerChecks[i], unit...)
	}
	return &base{
		rows: c.layers, columns: data + parity, tolerance: parity, mds: true,
		checks: sync.OnceValue(c.checks), shortcuts: c.shortcuts,
	}
}

// A spot is a slot's place in one layer.
type spot struct{ slot, layer int }

// partner returns s itself if it has none. A layer's number has a digit for each
// run of as many slots as there are parities, which names the run's unpaired slot.
func (c *clay) partner(s spot) spot {
	weight := c.layers
	for range s.slot/c.parity + 1 {
		weight /= c.parity
	}
	x, digit := s.slot%c.parity, s.layer/weight%c.parity
	return spot{s.slot - x + digit, s.layer + (x-digit)*weight}
}

const zeroCell = -1

// cell returns the number of the cell at s, or zeroCell in an all-zero slot.
func (c *clay) cell(s spot) int {
	switch {
	case s.slot < c.data:
		return s.slot*c.layers + s.layer
	case s.slot < c.slots-c.parity:
		return zeroCell
	}
	return (s.slot-c.slots+c.parity+c.data)*c.layers + s.layer
}

func (c *clay) slotOf(column int) int {
	if column < c.data {
		return column
	}
	return column + c.slots - c.parity - c.data
}

// appendUncoupled adds factor·U(s) to a sum.
func (c *clay) appendUncoupled(sum []term, s spot, factor byte) []term {
	sum = appendTerm(sum, c.cell(s), factor)
	if other := c.partner(s); other != s {
		sum = appendTerm(sum, c.cell(other), gf.Mul(factor, gamma))
	}
	return sum
}

func appendTerm(sum []term, symbol int, factor byte) []term {
	if symbol == zeroCell || factor == 0 {
		return sum
	}
	return append(sum, term{symbol, factor})
}

func (c *clay) checks() []check {
	var checks []check
	for layer := range c.layers {
		for _, row := range c.layerChecks {
			var equation check
			for slot, factor := range row {
				equation = c.appendUncoupled(equation, spot{slot, layer}, factor)
			}
			checks = append(checks, equation)
		}
	}
	return checks
}
