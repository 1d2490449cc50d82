package array

import "math/bits"

// freeMap is the set of used chunks on one disk. Each level above the first
// has a bit for every full word of the one below, so finding the lowest free
// chunk takes the same few steps on a disk of any size.
type freeMap struct {
	levels [6][]uint64 // 64^6 covers every index; each grows on demand
	used   int64

	discards discards
}

func (m *freeMap) word(level int, i uint64) uint64 {
	if i < uint64(len(m.levels[level])) {
		return m.levels[level][i]
	}
	return 0
}

func (m *freeMap) has(index uint32) bool { return m.word(0, uint64(index/64))>>(index%64)&1 != 0 }

// take marks a chunk as used, and reports whether it was free.
func (m *freeMap) take(index uint32) bool {
	if m.has(index) {
		return false
	}
	m.used++
	for level := range m.levels {
		words := &m.levels[level]
		if short := int(index/64) + 1 - len(*words); short > 0 {
			*words = append(*words, make([]uint64, short)...)
		}
		if (*words)[index/64] |= 1 << (index % 64); ^(*words)[index/64] != 0 {
			break
		}
		index /= 64
	}
	return true
}

// give marks a chunk as free, and reports whether it was used.
func (m *freeMap) give(index uint32) bool {
	if !m.has(index) {
		return false
	}
	m.used--
	for level := range m.levels {
		if words := m.levels[level]; int(index/64) < len(words) {
			words[index/64] &^= 1 << (index % 64)
		}
		index /= 64
	}
	return true
}

// lowestFree returns the next n chunks that takeLowest would give. It needs the disk to have them.
func (m *freeMap) lowestFree(n int64) (indexes []uint32) {
	for range n {
		indexes = append(indexes, m.takeLowest())
	}
	for _, index := range indexes {
		m.give(index)
	}
	return indexes
}

// takeLowest needs the disk to have a free chunk.
func (m *freeMap) takeLowest() uint32 {
	var index uint64
	for level := len(m.levels) - 1; level >= 0; level-- {
		index = index*64 + uint64(bits.TrailingZeros64(^m.word(level, index)))
	}
	m.take(uint32(index))
	return uint32(index)
}
