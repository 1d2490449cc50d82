package array

import "math/bits"

// ClaimBitmap is Claim for many chunks of one disk: bit i of the words stands for
// the chunk i after first, whose index is a multiple of 64. It takes all or none.
func (a *Array) ClaimBitmap(first Chunk, words []uint64) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	d := a.disk(first.Disk)
	switch {
	case int(first.Disk) >= len(*a.table.Load()):
		return invalidf("the array has no disk %d", first.Disk)
	case first.Index%64 != 0:
		return invalidf("a bitmap cannot start at chunk %d", first.Index)
	case d == nil:
		return nil
	}
	for i, word := range words {
		start := int64(first.Index) + 64*int64(i)
		if last := start + int64(bits.Len64(word)) - 1; word != 0 && last >= d.chunks.Load() {
			return invalidf("disk %d has no chunk %d", first.Disk, last)
		}
		if twice := word & d.space.word(0, uint64(start/64)); twice != 0 {
			return invalidf("chunk %d of disk %d is claimed twice", start+int64(bits.TrailingZeros64(twice)), first.Disk)
		}
	}
	for i, word := range words {
		d.space.takeWord(first.Index/64+uint32(i), word)
	}
	return nil
}

// takeWord marks free chunks of one word as used.
func (m *freeMap) takeWord(i uint32, word uint64) {
	if word == 0 {
		return
	}
	// Taking one grows the level, and taking it again last tells the levels above if the word is full.
	one := 64*i + uint32(bits.TrailingZeros64(word))
	m.take(one)
	m.give(one)
	others := word & (word - 1)
	m.levels[0][i] |= others
	m.used += int64(bits.OnesCount64(others))
	m.take(one)
}
