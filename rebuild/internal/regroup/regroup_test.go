package regroup

import "testing"

// ufp:2,3,4+2: nine data columns, three local parities, two global.
var repairCosts = []int{2, 2, 3, 3, 3, 4, 4, 4, 4, 2, 3, 4, 9, 9}

func TestPlan(t *testing.T) {
	for _, c := range []struct {
		name  string
		risky []int
		want  Way
	}{
		{"no risk", nil, Leave},
		{"already in the smallest group", []int{1, 9}, Leave},
		{"data in the largest group", []int{7}, ParityAlone},
		{"a global parity", []int{13}, ParityAlone},
		{"two data and a parity fill the smallest group", []int{4, 8, 12}, ParityAlone},
		{"three data cannot", []int{5, 6, 7}, Everything},
	} {
		columns := make([]Column, len(repairCosts))
		for i, cost := range repairCosts {
			columns[i] = Column{Data: i < 9, RepairCost: cost}
		}
		for _, i := range c.risky {
			columns[i].Risk = 2
		}
		way, source := Plan(columns)
		if way != c.want {
			t.Errorf("%s: way %d, want %d", c.name, way, c.want)
		}
		for to, from := range source {
			if columns[to].Data != columns[from].Data || columns[from].Risk > 0 && repairCosts[to] != 2 {
				t.Errorf("%s: column %d goes to %d", c.name, from, to)
			}
		}
	}
}
