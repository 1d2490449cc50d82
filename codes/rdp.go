package codes

func init() { register(primeFamily("rdp", "7", rdp)) }

// rdp is Row-Diagonal Parity: p-1 data columns, one of row parity, and one of
// diagonal parity, which covers the row parity too.
func rdp(p int) *Code {
	a := xorArray{rows: p - 1, columns: p + 1}
	for row := range p - 1 {
		chain := a.chain(row, p-1)
		for column := range p - 1 {
			a.join(chain, row, column)
		}
	}
	for diagonal := range p - 1 {
		chain := a.chain(diagonal, p)
		for row := range p - 1 {
			a.join(chain, row, mod(diagonal-row, p))
		}
	}
	return a.code(2)
}
