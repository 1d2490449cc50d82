package codes

import "errors"

func init() {
	register(&family{
		name: "carousel", example: "9,6,8,9", shape: ",,,",
		check: func(n []int) error { return carousel{n[0], n[1], n[2], n[3]}.check() },
		build: func(n []int) *Code { return carousel{n[0], n[1], n[2], n[3]}.code() },
	})
}

// carousel is the code of Li and Li: n disks of which any k decode, repaired
// from d, with plain data on p. It stacks several codewords of a base code and
// lets a different k of the p disks hold the data of each.
type carousel struct{ n, k, d, p int }

// turns returns the number of codewords, and in how many a disk holds data.
func (c carousel) turns() (all, withData int) {
	common := gcd(c.k, c.p)
	return c.p / common, c.k / common
}

func (c carousel) check() error {
	if c.k < 1 || c.d < c.k || c.d >= c.n || c.p < c.k || c.p > c.n {
		return errors.New("n,k,d,p must have 1 ≤ k ≤ d < n and k ≤ p ≤ n")
	}
	rows := 1
	switch c.d {
	case c.k:
	case c.n - 1:
		rows = clayLayers(c.k, c.n-c.k)
	default:
		if err := checkProductMatrix(c.n, c.k, c.d); err != nil {
			return err
		}
		rows = c.d - c.k + 1
	}
	turns, _ := c.turns()
	return checkGrid(min(rows, MaxRows+1)*turns, c.n)
}

func (c carousel) base() *base {
	switch c.d {
	case c.k:
		return reedSolomon(c.k, c.n-c.k)
	case c.n - 1:
		return newClay(c.k, c.n-c.k)
	}
	return productMatrix(c.n, c.k, c.d)
}

func (c carousel) code() *Code {
	b := c.base()
	turns, withData := c.turns()
	code := newGrid(turns*b.rows, c.n, 0)
	for turn := range turns {
		var cells []int
		for column := range c.n {
			position := turn
			if column < c.p {
				position = mod(turn-column, turns) // so a disk's data comes first
			}
			run := sequence(column*code.rows+position*b.rows, b.rows)
			if column < c.p && position < withData {
				for _, cell := range run {
					code.data.Add(cell)
				}
			}
			cells = append(cells, run...)
		}
		code.parts = append(code.parts, part{b, cells})
	}
	return code
}

func gcd(a, b int) int {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}
