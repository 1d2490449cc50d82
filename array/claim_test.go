package array

import (
	"math/rand/v2"
	"testing"
)

func TestTakingWordsIsTakingTheirChunks(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	var byWord, byChunk freeMap
	byWord.take(70)
	byChunk.take(70)
	for _, i := range rng.Perm(200) {
		word := ^byChunk.word(0, uint64(i))
		if i > 130 {
			word &= rng.Uint64()
		}
		byWord.takeWord(uint32(i), word)
		for bit := range 64 {
			if word>>bit&1 != 0 {
				byChunk.take(uint32(64*i + bit))
			}
		}
	}
	for range 5000 {
		if got, want := byWord.takeLowest(), byChunk.takeLowest(); got != want || byWord.used != byChunk.used {
			t.Fatalf("the lowest free chunk is %d, with %d used; want %d and %d", got, byWord.used, want, byChunk.used)
		}
	}
}
