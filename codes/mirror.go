package codes

import "errors"

func init() {
	register(&family{
		name: "mirror", example: "3",
		check: func(n []int) error {
			if n[0] < 1 {
				return errors.New("it needs at least one copy")
			}
			return checkGrid(1, n[0])
		},
		build: func(n []int) *Code { return newCode(mirror(n[0]), 1) },
	})
}

func mirror(copies int) *base {
	var checks []check
	for cell := 1; cell < copies; cell++ {
		checks = append(checks, check{{cell, 1}, {0, 1}})
	}
	return &base{rows: 1, columns: copies, tolerance: copies - 1, mds: true, checks: func() []check { return checks }}
}
