package gf

// Matrix is a list of rows of equal length.
type Matrix [][]byte

// NewMatrix returns a matrix of zeros.
func NewMatrix(rows, columns int) Matrix {
	m, backing := make(Matrix, rows), make([]byte, rows*columns)
	for i := range m {
		m[i] = backing[i*columns : (i+1)*columns : (i+1)*columns]
	}
	return m
}

// Identity returns the n×n unit matrix.
func Identity(n int) Matrix {
	m := NewMatrix(n, n)
	for i := range m {
		m[i][i] = 1
	}
	return m
}

// Cauchy returns the parity rows of a Reed-Solomon code: row i, column j is
// 1/((data+i) xor j). Every square submatrix is invertible.
func Cauchy(data, parity int) Matrix {
	m := NewMatrix(parity, data)
	for i, row := range m {
		for j := range row {
			row[j] = Inv(byte((data + i) ^ j))
		}
	}
	return m
}

// Times returns m·other.
func (m Matrix) Times(other Matrix) Matrix {
	product := NewMatrix(len(m), len(other[0]))
	for i, row := range m {
		for j, c := range row {
			AddScaled(product[i], c, other[j])
		}
	}
	return product
}

// Transposed returns m with rows and columns exchanged.
func (m Matrix) Transposed() Matrix {
	t := NewMatrix(len(m[0]), len(m))
	for i, row := range m {
		for j, c := range row {
			t[j][i] = c
		}
	}
	return t
}

// Inverse returns the inverse of a square matrix, or nil if it has none.
func (m Matrix) Inverse() Matrix {
	n := len(m)
	work := NewMatrix(n, 2*n)
	for i, row := range m {
		copy(work[i], row)
		work[i][n+i] = 1
	}
	for column := range n {
		if !work[column:].Pivot(column) {
			return nil
		}
		work[:column].Cancel(column, work[column])
	}
	for i := range work {
		work[i] = work[i][n:]
	}
	return work
}

// Pivot makes the first row one in the given column and all others zero
// there, by row operations. It reports false if the column is all zeros.
func (m Matrix) Pivot(column int) bool {
	for i, row := range m {
		if row[column] != 0 {
			m[0], m[i] = row, m[0]
			Scale(row, Inv(row[column]))
			m[i+1:].Cancel(column, row)
			return true
		}
	}
	return false
}

// Cancel clears a column of m by adding multiples of pivot, which is one there.
func (m Matrix) Cancel(column int, pivot []byte) {
	for _, row := range m {
		if c := row[column]; c != 0 {
			AddScaled(row, c, pivot)
		}
	}
}

// ColumnsIndependent reports whether m has full column rank. It overwrites m.
func (m Matrix) ColumnsIndependent() bool {
	if len(m) == 0 {
		return false
	}
	for column := range m[0] {
		if !m[column:].Pivot(column) {
			return false
		}
	}
	return true
}
