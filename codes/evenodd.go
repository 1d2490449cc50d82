package codes

func init() {
	register(primeFamily("evenodd", "5", func(p int) *Code { return slopedParity(p, 0, 1) }, "even-odd"))
	register(primeFamily("star", "5", func(p int) *Code { return slopedParity(p, 0, 1, -1) }))
}

// slopedParity is EVENODD, or with a third slope STAR: p data columns and a
// parity column for each slope. Line p-1 has no cell of its own, so it is
// added to every other line of its slope.
func slopedParity(p int, slopes ...int) *Code {
	a := xorArray{rows: p - 1, columns: p + len(slopes)}
	for i, slope := range slopes {
		for line := range p - 1 {
			chain := a.chain(line, p+i)
			for column := range p {
				for _, start := range []int{line, p - 1} {
					if row := mod(start-slope*column, p); row != p-1 {
						a.join(chain, row, column)
					}
				}
			}
		}
	}
	return a.code(len(slopes))
}
