package codes

import "errors"

func init() {
	register(&family{
		name: "v2code", aliases: []string{"v2-code", "v²-code", "v²code"}, example: "9",
		check: func(n []int) error {
			if disks := n[0]; disks < 5 || disks > 29 || disks%4 != 1 {
				return errors.New("it takes 5, 9, 13, 17, 21, 25 or 29 disks")
			}
			return nil
		},
		build: func(n []int) *Code { return v2code(n[0]) },
	})
}

// v2code is a V²-Code, derived from the published properties: each cell of the
// last row is the parity of the V whose tip it is. It spends more space than an
// MDS code to keep its chains short.
func v2code(disks int) *Code {
	a := xorArray{rows: (disks + 3) / 4, columns: disks}
	tip := a.rows - 1
	for column := range disks {
		chain := a.chain(tip, column)
		for height := 1; height <= tip; height++ {
			a.join(chain, tip-height, mod(column-height, disks))
			a.join(chain, tip-height, mod(column+height, disks))
		}
	}
	return a.code(2)
}
