package codes

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/codes/internal/gf"
)

func init() {
	lrc := localFamily("lrc", "6+2+2", "++", func(n []int) (lrcShape, error) {
		data, groups := n[0], n[1]
		if groups < 1 || groups > min(data, MaxDisks) {
			return lrcShape{}, errors.New("it needs at least one local group, and a data disk in each")
		}
		s := lrcShape{globals: n[2]}
		for i := range groups {
			s.groups = append(s.groups, (data+i)/groups)
		}
		return s, nil
	})
	register(lrc)

	ufp := localFamily("ufp", "2,3,4+2", "*+", func(n []int) (lrcShape, error) {
		last := len(n) - 1
		return lrcShape{slices.Sorted(slices.Values(n[:last])), n[last]}, nil
	})
	ufp.aliases = []string{"ufp-lrc"}
	ufp.canonical = func(n []int) { slices.Sort(n[:len(n)-1]) }
	register(ufp)
}

// lrcShape describes a locally repairable code. Its columns are the data by
// group, then an XOR parity for each group, then the global parities.
type lrcShape struct {
	groups  []int // data columns in each, ascending
	globals int
}

func localFamily(name, example, punctuation string, shapeOf func([]int) (lrcShape, error)) *family {
	return &family{
		name: name, example: example, shape: punctuation,
		check: func(n []int) error {
			s, err := shapeOf(n)
			if err != nil {
				return err
			}
			if s.groups[0] < 1 || s.globals < 1 {
				return errors.New("it needs a data disk in each group, and a global parity disk")
			}
			return checkGrid(1, s.columns())
		},
		build: func(n []int) *Code {
			s, _ := shapeOf(n)
			return s.code(s.globalRows())
		},
		restore: func(n []int, coefficients []byte) (*Code, error) {
			s, _ := shapeOf(n)
			if want := s.globals * s.data(); len(coefficients) != want {
				return nil, fmt.Errorf("it has %d coefficients, and takes %d", len(coefficients), want)
			}
			return s.code(slices.Collect(slices.Chunk(coefficients, s.data()))), nil
		},
	}
}

func (s lrcShape) data() int {
	n := 0
	for _, size := range s.groups {
		n += size
	}
	return n
}

func (s lrcShape) columns() int { return s.data() + len(s.groups) + s.globals }

// owners returns the group of each column, and -1 for a global parity.
func (s lrcShape) owners() []int {
	var owners []int
	for group, size := range s.groups {
		owners = append(owners, slices.Repeat([]int{group}, size)...)
	}
	return slices.Concat(owners, sequence(0, len(s.groups)), slices.Repeat([]int{-1}, s.globals))
}

func (s lrcShape) code(globalRows gf.Matrix) *Code {
	data := s.data()
	localRows, groups := gf.NewMatrix(len(s.groups), data), make([][]int, len(s.groups))
	for column, group := range s.owners()[:data+len(groups)] {
		groups[group] = append(groups[group], column)
		if column < data {
			localRows[group][column] = 1
		}
	}
	checks := systematicChecks(append(localRows, globalRows...))
	c := newCode(&base{
		rows: 1, columns: s.columns(), tolerance: s.globals + 1,
		checks: func() []check { return checks }, shortcuts: solveByChains,
	}, data)
	c.groups, c.coefficients = groups, slices.Concat(globalRows...)
	return c
}
