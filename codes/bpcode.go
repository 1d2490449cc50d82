package codes

func init() { register(primeFamily("bpcode", "11", bpcode, "bp-code")) }

// bpcode is a Balanced P-Code: P-Code with the cells of each column ordered so
// that every chain has two members in every data row. It is derived from the
// published properties, and its rows may be in another order than the original's.
func bpcode(p int) *Code {
	a := xorArray{rows: (p - 1) / 2, columns: p - 1}
	for column := range a.columns {
		a.chain(0, column)
	}
	for label := 1; label < p; label++ {
		for row := 1; row < a.rows; row++ {
			a.join(mod((row+1)*label, p)-1, row, label-1)
			a.join(mod(-row*label, p)-1, row, label-1)
		}
	}
	return a.code(2)
}
