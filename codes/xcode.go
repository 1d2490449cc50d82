package codes

func init() { register(primeFamily("xcode", "7", xcode, "x-code")) }

// xcode is X-Code: a p×p grid whose last two rows are the parity of its
// anti-diagonals and diagonals.
func xcode(p int) *Code {
	a := xorArray{rows: p, columns: p}
	for i, slope := range []int{1, -1} {
		for column := range p {
			chain := a.chain(p-2+i, column)
			for row := range p - 2 {
				a.join(chain, row, mod(column+slope*(row+2), p))
			}
		}
	}
	return a.code(2)
}
