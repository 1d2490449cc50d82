package codes

import (
	"math/rand/v2"
	"slices"

	"github.com/ecfs/ecfs/codes/internal/gf"
)

// globalRows chooses the global parity of an LRC. Every choice survives any
// globals+1 losses. All but the last are maximally recoverable: they decode
// whatever any code of that shape could, which is t losses that touch at least
// t-globals groups.
func (s lrcShape) globalRows() gf.Matrix {
	groups, largest := len(s.groups), slices.Max(s.groups)
	switch {
	case s.globals <= 2 && groups <= 17 && largest <= 15:
		return s.cosetRows()
	case groups == 2 && largest <= 5 && s.globals <= 4:
		return s.skewRows(2, skewBasis[:s.globals])
	case groups == 3 && largest <= 5 && s.groups[0] <= 3 && s.globals == 3:
		return s.skewRows(0, []byte{8, 184, 117})
	case groups > 1 && s.globals > 1:
		if rows := s.searchRows(); rows != nil {
			return rows
		}
	}
	return s.pyramidRows()
}

// cosetRows puts each group's points in its own multiple of GF(16), so that no
// sum of two points of one group equals such a sum in another.
func (s lrcShape) cosetRows() gf.Matrix {
	rows, column := gf.NewMatrix(s.globals, s.data()), 0
	for group, size := range s.groups {
		for member := range size {
			for power, row := range rows {
				row[column] = gf.Pow(gf.Exp(group+17*member), power+1)
			}
			column++
		}
	}
	return rows
}

// Any four of these are independent over GF(4).
var skewBasis = []byte{1, 2, 4, 8, 15}

// skewRows takes its checks from a linearized Reed-Solomon code over GF(4), with
// one conjugacy class for each group and the given points for the global parities.
func (s lrcShape) skewRows(globalClass int, globalPoints []byte) gf.Matrix {
	column := func(class int, point byte) []byte {
		entries := make([]byte, s.globals)
		for t := range entries {
			power := 1 << (2 * t)
			entries[t] = gf.Mul(gf.Pow(point, power), gf.Exp(class*(power-1)/3))
		}
		return entries
	}
	var data, globals gf.Matrix
	for group, size := range s.groups {
		for _, point := range skewBasis[:size] {
			data = append(data, column(group, point))
		}
	}
	for _, point := range globalPoints {
		globals = append(globals, column(globalClass, point))
	}
	return globals.Transposed().Inverse().Times(data.Transposed())
}

// pyramidRows are Reed-Solomon with one more parity, scaled so that its first
// row is all ones. The local parities sum to that row, which proves the tolerance.
func (s lrcShape) pyramidRows() gf.Matrix {
	cauchy := gf.Cauchy(s.data(), s.globals+1)
	for _, row := range cauchy[1:] {
		for column := range row {
			row[column] = gf.Mul(row[column], gf.Inv(cauchy[0][column]))
		}
	}
	return cauchy[1:]
}

// lrcSearchWork bounds a search to a few tenths of a second, in field operations.
const lrcSearchWork = 40_000_000

// lrcSearch builds the check matrix one data column at a time, keeping every
// pattern that should decode independent.
type lrcSearch struct {
	lrcShape
	owners  []int // of the placed columns
	placed  gf.Matrix
	normals map[string]bool // a new column must be orthogonal to none of these
	work    int
}

// searchRows returns nil if it runs out of work.
func (s lrcShape) searchRows() gf.Matrix {
	data, owners := s.data(), s.owners()
	search := lrcSearch{lrcShape: s, owners: slices.Clone(owners[data:]), placed: gf.Identity(len(owners) - data)}
	random := rand.New(rand.NewPCG(1, 1))
	var found gf.Matrix
	for _, group := range owners[:data] {
		search.normals = map[string]bool{}
		search.collect(group, nil, 0)
		column := search.pick(group, random)
		if column == nil {
			return nil
		}
		search.placed, search.owners = append(search.placed, column), append(search.owners, group)
		found = append(found, column[len(s.groups):])
	}
	return found.Transposed()
}

// collect finds the normal of each set of placed columns that makes, with one
// more of the group, a largest pattern that should decode: one that touches all groups.
func (s *lrcSearch) collect(group int, chosen []int, first int) {
	checks := len(s.placed[0])
	if s.work += checks; len(chosen) < checks-1 {
		for next := first; len(s.placed)-next >= checks-1-len(chosen) && s.work < lrcSearchWork; next++ {
			s.collect(group, append(chosen, next), next+1)
		}
		return
	}
	touched := make([]bool, len(s.groups))
	touched[group] = true
	for _, column := range chosen {
		if owner := s.owners[column]; owner >= 0 {
			touched[owner] = true
		}
	}
	if slices.Contains(touched, false) {
		return
	}
	// Row operations that clear the last row of the chosen columns spell out their normal.
	m := gf.NewMatrix(checks, 2*checks-1)
	for row := range m {
		for i, column := range chosen {
			m[row][i] = s.placed[column][row]
		}
		m[row][checks-1+row] = 1
	}
	for i := range chosen {
		m[i:].Pivot(i)
	}
	s.normals[string(m[checks-1][checks-1:])] = true
	s.work += checks * checks * checks
}

// pick draws all entries of a column but the last, and gives that a value which no normal forbids.
func (s *lrcSearch) pick(group int, random *rand.Rand) []byte {
	column := make([]byte, len(s.placed[0]))
	column[group] = 1
	last := len(column) - 1
	for s.work < lrcSearchWork {
		for i := len(s.groups); i < last; i++ {
			column[i] = byte(random.Uint32())
		}
		s.work += len(s.normals)*len(column) + 256
		var forbidden [256]bool
		hopeless := false
		for normal := range s.normals {
			var dot byte
			for i, x := range column[:last] {
				dot ^= gf.Mul(x, normal[i])
			}
			if normal[last] != 0 {
				forbidden[gf.Mul(dot, gf.Inv(normal[last]))] = true
			} else if dot == 0 {
				hopeless = true
			}
		}
		if value := slices.Index(forbidden[:], false); value >= 0 && !hopeless {
			column[last] = byte(value)
			return column
		}
	}
	return nil
}
