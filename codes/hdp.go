package codes

func init() { register(primeFamily("hdp", "7", hdp)) }

// hdp is Horizontal-Diagonal Parity: a square of side p-1 with row parity on
// one main diagonal and anti-diagonal parity, which the rows cover, on the other.
func hdp(p int) *Code {
	n := p - 1
	a := xorArray{rows: n, columns: n}
	for row := range n {
		chain := a.chain(row, row)
		for column := range n {
			if column != row {
				a.join(chain, row, column)
			}
		}
	}
	for i := range n {
		chain := a.chain(i, n-1-i)
		for column := range n {
			if row := (2*i + column + 2) % p; column != n-1-i && row != n {
				a.join(chain, row, column)
			}
		}
	}
	return a.code(2)
}
