package codes

import (
	"iter"
	"math/bits"
	"slices"
)

// CellSet is a set of cell numbers. Copies share their contents, as slices do.
// The zero value is an empty set that cannot be added to.
type CellSet []uint64

// NewCellSet returns an empty set with room for the cells 0 to n-1.
func NewCellSet(n int) CellSet { return make(CellSet, (n+63)/64) }

// Add puts a cell in the set.
func (s CellSet) Add(cell int) { s[cell>>6] |= 1 << (cell & 63) }

// Remove takes a cell out of the set.
func (s CellSet) Remove(cell int) {
	if cell>>6 < len(s) {
		s[cell>>6] &^= 1 << (cell & 63)
	}
}

// Has reports whether a cell is in the set.
func (s CellSet) Has(cell int) bool { return s.word(cell>>6)>>(cell&63)&1 != 0 }

// Clear empties the set and keeps its room.
func (s CellSet) Clear() { clear(s) }

// Clone returns a set with the same cells that shares nothing with s.
func (s CellSet) Clone() CellSet { return slices.Clone(s) }

// Len returns the number of cells in the set.
func (s CellSet) Len() int {
	n := 0
	for _, word := range s {
		n += bits.OnesCount64(word)
	}
	return n
}

// All yields the cells in ascending order.
func (s CellSet) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range s {
			for ; word != 0; word &= word - 1 {
				if !yield(i<<6 + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

func (s CellSet) word(i int) uint64 {
	if uint(i) < uint(len(s)) {
		return s[i]
	}
	return 0
}

func (s CellSet) list() []int { return slices.AppendSeq(make([]int, 0, s.Len()), s.All()) }

func (s CellSet) intersects(other CellSet) bool {
	for i, word := range s {
		if word&other.word(i) != 0 {
			return true
		}
	}
	return false
}

// equal ignores how much room each set has.
func (s CellSet) equal(other CellSet) bool {
	for i := range max(len(s), len(other)) {
		if s.word(i) != other.word(i) {
			return false
		}
	}
	return true
}
