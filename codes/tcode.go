package codes

import (
	"errors"
	"slices"
)

// The construction fails for some primes of the right form, such as 7. The
// tests check every loss pattern of these.
var tcodeSizes = []int{13, 19, 31, 37, 43}

func init() {
	register(&family{
		name: "tcode", aliases: []string{"t-code"}, example: "13",
		check: func(n []int) error {
			if !slices.Contains(tcodeSizes, n[0]) {
				return errors.New("it takes 13, 19, 31, 37 or 43 disks")
			}
			return nil
		},
		build: func(n []int) *Code { return tcode(n[0]) },
	})
}

// tcode is a T-Code, derived from the published properties: an MDS code for
// three losses in which each data cell is in just three chains.
func tcode(disks int) *Code {
	cosets := cubeRootCosets(disks)
	a := xorArray{rows: len(cosets), columns: disks}
	for column := 1; column < disks; column++ {
		a.chain(a.rows-1, column)
	}
	for row, coset := range cosets {
		for _, member := range coset {
			a.join(member-1, row, 0)
			for column := 1; column < disks && row < a.rows-1; column++ {
				a.join(column*(1+member)%disks-1, row, column)
			}
		}
	}
	return a.code(3)
}

// cubeRootCosets splits 1..n-1 into the triples that have equal cubes modulo n,
// ordered by least member, but with that of n-1 last.
func cubeRootCosets(n int) [][]int {
	var cosets [][]int
	var last []int
	for least := 1; least < n; least++ {
		coset := slices.DeleteFunc(sequence(1, n-1), func(x int) bool { return x*x*x%n != least*least*least%n })
		switch {
		case coset[0] != least:
		case slices.Contains(coset, n-1):
			last = coset
		default:
			cosets = append(cosets, coset)
		}
	}
	return append(cosets, last)
}
