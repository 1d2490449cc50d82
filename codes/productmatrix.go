package codes

import (
	"errors"
	"fmt"
	"sync"

	"github.com/ecfs/ecfs/codes/internal/gf"
)

// The code is dense, so encoding and planning grow with the square of its size.
const (
	productMatrixRowsMax  = 12
	productMatrixCellsMax = 256
)

func checkProductMatrix(n, k, d int) error {
	rows, zeroNodes := d-k+1, d-2*k+2
	switch {
	case k < 2 || zeroNodes < 0:
		return errors.New("d must be k, n-1, or at least 2k-2 with k above 1")
	case rows > productMatrixRowsMax || n*rows > productMatrixCellsMax:
		return fmt.Errorf("a product-matrix code needs d-k+1 ≤ %d and n(d-k+1) ≤ %d", productMatrixRowsMax, productMatrixCellsMax)
	case n+zeroNodes > 255/gcd(rows, 255):
		return errors.New("GF(256) has too few distinct powers for this product-matrix code")
	}
	return nil
}

// productMatrix is the MSR code of Rashmi, Shah and Kumar, made systematic.
//
// Its repair sends little but reads d whole columns, which on local disks is
// worse than decoding from k. So it offers the planner no shortcut.
func productMatrix(n, k, d int) *base {
	return &base{
		rows: d - k + 1, columns: n, tolerance: n - k, mds: true,
		checks: sync.OnceValue(func() []check { return systematicChecks(productMatrixParity(n, k, d)) }),
	}
}

// productMatrixParity builds a longer code with d = 2k-2, in which node i stores
// φ·S1 + λ·φ·S2 for symmetric S1 and S2, and fixes its first nodes at zero.
func productMatrixParity(n, k, d int) gf.Matrix {
	rows, zeroNodes := d-k+1, d-2*k+2
	half := rows * (rows + 1) / 2 // free entries of a symmetric matrix
	generator := gf.NewMatrix((n+zeroNodes)*rows, 2*half)
	for cell, row := range generator {
		x, j := gf.Exp(cell/rows), cell%rows
		for i := range rows {
			entry := max(i, j)*(max(i, j)+1)/2 + min(i, j)
			row[entry], row[half+entry] = gf.Pow(x, i), gf.Pow(x, rows+i)
		}
	}
	parity := generator[2*half:].Times(generator[:2*half].Inverse())
	for i, row := range parity {
		parity[i] = row[zeroNodes*rows:]
	}
	return parity
}
