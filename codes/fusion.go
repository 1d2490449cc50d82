package codes

import (
	"errors"
	"fmt"
)

func init() {
	register(&family{
		name: "fusion", aliases: []string{"ec-fusion"}, example: "6+3", shape: "+",
		check: func(n []int) error {
			data, parity := n[0], n[1]
			if parity < 2 || data <= parity {
				return errors.New("it needs at least two parity disks, and more data disks than that")
			}
			if err := checkGrid(parity*parity, data+parity); err != nil {
				return err
			}
			if columns := fusionColumns(data, parity); columns > MaxDisks {
				return fmt.Errorf("its MSR form has %d columns, and the limit is %d", columns, MaxDisks)
			}
			return checkGrid(parity*parity, fusionColumns(data, parity))
		},
		build: func(n []int) *Code {
			plain, msr := fusionRS(n[0], n[1]), fusionMSR(n[0], n[1])
			plain.adapted, msr.adapted = msr, plain
			return plain
		},
	})
}

func fusionColumns(data, parity int) int { return data + (data+parity-1)/parity*parity }

// fusionRS is Reed-Solomon in each of as many rows as the MSR form has layers,
// so that converting finds whole cells and leaves them where they are.
func fusionRS(data, parity int) *Code {
	c, row := newGrid(parity*parity, data+parity, data), reedSolomon(data, parity)
	for r := range c.rows {
		cells := make([]int, c.columns)
		for column := range cells {
			cells[column] = column*c.rows + r
		}
		c.parts = append(c.parts, part{row, cells})
	}
	c.storedAs, c.keepHelpers = fmt.Sprintf("rs:%d+%d", data, parity), true
	return c
}

// fusionMSR codes each group of as many data columns as there are parities with
// Clay. A group's parity lies on the disks that follow its data, so no disk
// holds two columns of one group.
func fusionMSR(data, parity int) *Code {
	c := newGrid(parity*parity, fusionColumns(data, parity), data)
	c.hosts = sequence(0, data)
	for first := 0; first < data; first += parity {
		size := min(parity, data-first)
		cells := append(sequence(first*c.rows, size*c.rows), sequence(len(c.hosts)*c.rows, parity*c.rows)...)
		c.parts = append(c.parts, part{newClay(size, parity), cells})
		c.hosts = append(c.hosts, sequence(first+size, parity)...)
	}
	c.storedAs = fmt.Sprintf("clay:%d+%d", parity, parity)
	return c
}
