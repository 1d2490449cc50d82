package codes

import "fmt"

// primeMax is the largest p at which the tests check every loss pattern.
const primeMax = 31

// xorArray collects the parity chains of an XOR array code.
type xorArray struct {
	rows, columns int
	chains        [][]int
}

// chain starts a chain with its parity cell, and returns the chain's number.
func (a *xorArray) chain(row, column int) int {
	a.chains = append(a.chains, []int{column*a.rows + row})
	return len(a.chains) - 1
}

// join makes a cell a member of a chain.
func (a *xorArray) join(chain, row, column int) {
	a.chains[chain] = append(a.chains[chain], column*a.rows+row)
}

func (a *xorArray) code(tolerance int) *Code {
	checks := make([]check, len(a.chains))
	for i, chain := range a.chains {
		for _, cell := range chain {
			checks[i] = append(checks[i], term{cell, 1})
		}
	}
	c := newCode(&base{
		rows: a.rows, columns: a.columns, tolerance: tolerance, mds: len(checks) == tolerance*a.rows,
		checks: func() []check { return checks }, shortcuts: solveByChains,
	}, a.columns)
	for _, chain := range a.chains {
		c.data.Remove(chain[0])
	}
	c.chains = a.chains
	return c
}

// primeFamily describes the XOR codes that exist for each prime p.
func primeFamily(name, example string, build func(p int) *Code, aliases ...string) *family {
	return &family{
		name: name, aliases: aliases, example: example,
		check: func(n []int) error {
			if p := n[0]; p < 5 || p > primeMax || !isPrime(p) {
				return fmt.Errorf("its size must be a prime from 5 to %d", primeMax)
			}
			return nil
		},
		build: func(n []int) *Code { return build(n[0]) },
	}
}

func isPrime(n int) bool {
	for d := 2; d*d <= n; d++ {
		if n%d == 0 {
			return false
		}
	}
	return n > 1
}

// mod returns x modulo n, never negative.
func mod(x, n int) int { return (x%n + n) % n }
