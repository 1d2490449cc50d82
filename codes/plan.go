package codes

import (
	"errors"
	"fmt"
	"slices"
)

// ErrUnrecoverable means that the surviving cells do not determine a wanted one.
var ErrUnrecoverable = errors.New("too many cells are lost to decode")

// Request asks for cells of one stripe.
type Request struct {
	// Want may hold data and parity cells, lost or not.
	Want CellSet
	// Lost holds the cells that cannot be read: whole columns or single cells.
	Lost CellSet
	// Cost gives each column a price, which decides between plans that read
	// equally many cells. Nil makes them equal. Each distinct Cost is planned
	// and cached apart, so keep it coarse.
	Cost []uint8
}

// Plan says how to serve a Request. It is shared, and must not be changed.
type Plan struct {
	Read    []int    // every cell to read, ascending, wanted ones included
	Decode  []int    // the wanted cells that are lost, ascending
	Program *Program // computes Decode from Read; nil if Decode is empty
}

// Plan chooses the cells to read for a request. It keeps no part of the
// request. Plans are cached, and a repeated request allocates nothing.
func (c *Code) Plan(r Request) (*Plan, error) {
	if !r.Want.intersects(r.Lost) {
		r = Request{Want: r.Want}
	}
	key := r.hash()
	if known := c.plans.find(key, r); known != nil {
		return known.plan, known.err
	}
	for cell := range r.Want.All() {
		if cell >= c.Cells() {
			return nil, fmt.Errorf("cell %d is wanted, but %s has only %d", cell, c.name, c.Cells())
		}
	}
	plan, err := c.solve(r)
	c.plans.add(key, r, plan, err)
	return plan, err
}

func (c *Code) solve(r Request) (*Plan, error) {
	read, decode := NewCellSet(c.Cells()), NewCellSet(c.Cells())
	load := make([]int, c.Disks())
	for cell := range r.Want.All() {
		if r.Lost.Has(cell) {
			decode.Add(cell)
		} else {
			read.Add(cell)
			load[c.Host(cell/c.rows)]++
		}
	}
	whole := newRecipe(c.Cells())
	for _, part := range c.parts {
		if !slices.ContainsFunc(part.cells, decode.Has) {
			continue
		}
		p := c.problemOf(part, r, load)
		best := p.solve()
		if best == nil {
			return nil, ErrUnrecoverable
		}
		for cell := range best.reads.All() {
			if cell = part.cells[cell]; !read.Has(cell) {
				read.Add(cell)
				load[c.Host(cell/c.rows)]++
			}
		}
		whole.include(best, part.cells)
	}
	plan := &Plan{Read: read.list(), Decode: decode.list()}
	if len(plan.Decode) > 0 {
		plan.Program = compile(whole, decode)
	}
	return plan, nil
}

// A problem is a request as one part sees it, in the cell numbers of its base.
type problem struct {
	*base
	lost    CellSet
	targets CellSet // wanted and lost
	free    CellSet // wanted and not lost, so read in any case
	cost    []int   // by column
	load    []int   // by column: the cells that its disk reads already
}

func (c *Code) problemOf(part part, r Request, load []int) *problem {
	size := part.size()
	p := &problem{
		base: part.base, lost: NewCellSet(size), targets: NewCellSet(size), free: NewCellSet(size),
		cost: make([]int, part.columns), load: make([]int, part.columns),
	}
	for i, cell := range part.cells {
		lost, wanted := r.Lost.Has(cell), r.Want.Has(cell)
		switch {
		case lost && wanted:
			p.targets.Add(i)
			p.lost.Add(i)
		case lost:
			p.lost.Add(i)
		case wanted:
			p.free.Add(i)
		}
	}
	for i := range part.columns {
		column := part.cells[i*part.rows] / c.rows
		if column < len(r.Cost) {
			p.cost[i] = int(r.Cost[column])
		}
		if !c.keepHelpers {
			p.load[i] = load[c.Host(column)]
		}
	}
	return p
}

// solve returns the best recipe for the targets, or nil if there is none.
func (p *problem) solve() *recipe {
	var candidates []*recipe
	if p.shortcuts != nil {
		candidates = p.shortcuts(p)
	}
	if len(candidates) == 0 {
		if r := p.eliminate(); r != nil {
			candidates = append(candidates, r)
		}
	}
	var best *recipe
	var bestPrice price
	for _, r := range candidates {
		r.prune(p.targets)
		price := p.priceOf(r.reads)
		price.work = r.work()
		if best == nil || price.less(bestPrice) {
			best, bestPrice = r, price
		}
	}
	return best
}

// A price ranks solutions, by its fields in order.
type price struct{ cells, cost, busiest, work int }

func (a price) less(b price) bool {
	return slices.Compare([]int{a.cells, a.cost, a.busiest, a.work}, []int{b.cells, b.cost, b.busiest, b.work}) < 0
}

func (p *problem) priceOf(reads CellSet) price {
	var total price
	var extra [MaxDisks]int
	for cell := range reads.All() {
		if !p.free.Has(cell) {
			extra[cell/p.rows]++
		}
	}
	for column, n := range extra[:p.columns] {
		total.cells += n
		total.cost += n * p.cost[column]
		total.busiest = max(total.busiest, n+p.load[column])
	}
	return total
}

// countByColumn returns how many cells of each column are in s.
func (p *problem) countByColumn(s CellSet) []int {
	counts := make([]int, p.columns)
	for cell := range s.All() {
		counts[cell/p.rows]++
	}
	return counts
}

// dearestFirst orders the columns from the one least worth reading to the best.
func (p *problem) dearestFirst() []int {
	lost, free := p.countByColumn(p.lost), p.countByColumn(p.free)
	rank := func(column int) []int {
		return []int{lost[column], -free[column], p.cost[column], p.load[column], column}
	}
	columns := sequence(0, p.columns)
	slices.SortFunc(columns, func(a, b int) int { return slices.Compare(rank(b), rank(a)) })
	return columns
}
