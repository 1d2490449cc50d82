package codes

import (
	"errors"
	"sync"

	"github.com/ecfs/ecfs/codes/internal/gf"
)

func init() {
	register(&family{
		name: "rs", aliases: []string{"reed-solomon"}, example: "4+2", shape: "+",
		check: func(n []int) error {
			if n[0] < 1 || n[1] < 1 {
				return errors.New("it needs data and parity disks")
			}
			return checkGrid(1, n[0]+n[1])
		},
		build: func(n []int) *Code { return newCode(reedSolomon(n[0], n[1]), n[0]) },
	})
}

func reedSolomon(data, parity int) *base {
	return &base{
		rows: 1, columns: data + parity, tolerance: parity, mds: true,
		checks: sync.OnceValue(func() []check { return systematicChecks(gf.Cauchy(data, parity)) }),
	}
}

// systematicChecks returns the equations of a code whose data cells come
// first, followed by one parity cell for each of the given rows.
func systematicChecks(parityRows gf.Matrix) []check {
	checks := make([]check, len(parityRows))
	for i, row := range parityRows {
		checks[i] = append(check{{len(row) + i, 1}}, nonZeroTerms(row)...)
	}
	return checks
}

func nonZeroTerms(row []byte) []term {
	var terms []term
	for cell, factor := range row {
		if factor != 0 {
			terms = append(terms, term{cell, factor})
		}
	}
	return terms
}
