package codes

import (
	"math/bits"
	"slices"

	"github.com/ecfs/ecfs/codes/internal/gf"
)

// shortcuts decodes layer by layer under three choices of what not to read.
func (c *clay) shortcuts(p *problem) []*recipe {
	order := p.dearestFirst()
	var candidates []*recipe
	var tried []CellSet
	try := func(shun func(cell int) bool) {
		unknown := p.lost.Clone()
		for cell := range p.size() {
			if !p.free.Has(cell) && shun(cell) {
				unknown.Add(cell)
			}
		}
		if slices.ContainsFunc(tried, unknown.equal) {
			return
		}
		tried = append(tried, unknown.Clone())
		if r := c.decode(p, unknown, order); r != nil {
			candidates = append(candidates, r)
		}
	}
	// One column is repaired from just the layers in which it is unpaired.
	if targets := p.targets.list(); targets[0]/p.rows == targets[len(targets)-1]/p.rows {
		slot := c.slotOf(targets[0] / p.rows)
		try(func(cell int) bool { return c.partner(spot{slot, cell % p.rows}).slot != slot })
	}
	// Several are decoded from no more columns than there are of data.
	try(func(cell int) bool { return slices.Contains(order[:c.parity], cell/p.rows) })
	// A few cells, or losses strewn over many columns, need every survivor to choose from.
	try(func(int) bool { return false })
	return candidates
}

// layerDecoder solves each layer once few enough of its uncoupled values are
// unknown. Any two of a pair's C, C', U and U' then give the other two, which
// opens further layers.
type layerDecoder struct {
	*clay
	*recipe
	problem   *problem
	unknown   CellSet
	order     []int                // the columns, dearest first
	uncoupled map[spot]int         // symbols of the U that await their partner's
	solvers   map[uint32]gf.Matrix // by the set of slots solved for
}

// decode returns nil if it cannot reach the targets. It uses up unknown.
func (c *clay) decode(p *problem, unknown CellSet, order []int) *recipe {
	d := layerDecoder{c, newRecipe(p.size()), p, unknown, order, map[spot]int{}, map[uint32]gf.Matrix{}}
	for waiting := sequence(0, c.layers); unknown.intersects(p.targets); {
		before := len(waiting)
		if waiting = slices.DeleteFunc(waiting, d.solveLayer); len(waiting) == before {
			return nil
		}
	}
	return d.recipe
}

// solveLayer reports whether it could.
func (d *layerDecoder) solveLayer(layer int) bool {
	var missing uint32 // MaxRows keeps the slots within 32
	for slot := range d.slots {
		if s := (spot{slot, layer}); d.unknown.Has(d.cell(s)) || d.unknown.Has(d.cell(d.partner(s))) {
			missing |= 1 << slot
		}
	}
	if bits.OnesCount32(missing) > d.parity {
		return false
	}
	if missing == 0 {
		return true
	}
	unread := d.padded(missing, layer)
	rows := d.solver(unread)
	var pending []spot
	for slot := range d.slots {
		if unread>>slot&1 == 0 {
			continue
		}
		row, s := rows[0], spot{slot, layer}
		if rows = rows[1:]; missing>>slot&1 == 0 {
			continue
		}
		sum := make([]term, 0, 2*(d.slots-d.parity))
		for helper, factor := range row {
			if unread>>helper&1 == 0 {
				sum = d.appendUncoupled(sum, spot{helper, layer}, factor)
			}
		}
		if other := d.partner(s); other == s || d.cell(other) == zeroCell {
			d.learn(d.cell(s), sum)
		} else {
			d.uncoupled[s] = d.intermediate(sum)
			pending = append(pending, s)
		}
	}
	for _, s := range pending {
		d.uncouple(s)
	}
	return true
}

// padded adds to the missing slots those that would cost most to read, until
// there is one for each check.
func (d *layerDecoder) padded(missing uint32, layer int) uint32 {
	extraRead := func(s spot) int {
		if cell := d.cell(s); cell == zeroCell || d.problem.free.Has(cell) {
			return 0
		}
		return 1
	}
	for reads := 2; reads >= 0; reads-- {
		for _, column := range d.order {
			if bits.OnesCount32(missing) == d.parity {
				return missing
			}
			s := spot{d.slotOf(column), layer}
			n := extraRead(s)
			if other := d.partner(s); other != s {
				n += extraRead(other)
			}
			if n == reads {
				missing |= 1 << s.slot
			}
		}
	}
	return missing
}

// solver returns, for each of the given slots, its U in terms of all the others'.
func (d *layerDecoder) solver(slots uint32) gf.Matrix {
	if d.solvers[slots] == nil {
		var square gf.Matrix
		for slot, column := range d.layerChecks.Transposed() {
			if slots>>slot&1 != 0 {
				square = append(square, column)
			}
		}
		d.solvers[slots] = square.Transposed().Inverse().Times(d.layerChecks)
	}
	return d.solvers[slots]
}

// uncouple learns what it can of a pair from the U at s.
func (d *layerDecoder) uncouple(s spot) {
	other := d.partner(s)
	u, own, partner := d.uncoupled[s], d.cell(s), d.cell(other)
	switch otherU, both := d.uncoupled[other]; {
	case !d.unknown.Has(partner):
		d.learn(own, []term{{u, 1}, {partner, gamma}})
	case !d.unknown.Has(own):
		d.learn(partner, appendTerm([]term{{u, gf.Inv(gamma)}}, own, gf.Inv(gamma)))
	case both:
		scale := gf.Inv(1 ^ gf.Mul(gamma, gamma))
		d.learn(own, []term{{u, scale}, {otherU, gf.Mul(scale, gamma)}})
		d.learn(partner, []term{{u, gf.Mul(scale, gamma)}, {otherU, scale}})
	}
}

func (d *layerDecoder) learn(cell int, sum []term) {
	d.define(cell, sum)
	d.unknown.Remove(cell)
}
