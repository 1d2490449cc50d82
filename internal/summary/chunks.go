package summary

import (
	"encoding/binary"
	"fmt"
	"math/bits"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

// A bitmap has a bit for each of some consecutive chunks of a disk.
type bitmap [chunksPerBitmap / 64]uint64

// Chunks is a set of chunks. Each bitmap is known by its first.
type Chunks map[array.Chunk]*bitmap

func firstOfBitmap(c array.Chunk) array.Chunk {
	return array.Chunk{Disk: c.Disk, Index: c.Index - c.Index%chunksPerBitmap}
}

func bitmapKey(first array.Chunk) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(prefix(kindChunks), uint16(first.Disk)), first.Index)
}

// decodeBitmap returns an empty bitmap for a value that is none.
func decodeBitmap(value []byte) *bitmap {
	var b bitmap
	if len(value) == 8*len(b) {
		for i := range b {
			b[i] = binary.LittleEndian.Uint64(value[8*i:])
		}
	}
	return &b
}

// mark puts a chunk into the set or takes it out. It fails if that changes nothing.
func (set Chunks) mark(c array.Chunk, used bool) error {
	first := firstOfBitmap(c)
	if set[first] == nil {
		set[first] = &bitmap{}
	}
	word, bit := &set[first][(c.Index-first.Index)/64], uint64(1)<<(c.Index%64)
	switch was := *word&bit != 0; {
	case was && used:
		return fmt.Errorf("%w: chunk %d of disk %d would have two owners", ErrWrong, c.Index, c.Disk)
	case !was && !used:
		return fmt.Errorf("%w: it lacks chunk %d of disk %d", ErrWrong, c.Index, c.Disk)
	}
	*word ^= bit
	return nil
}

// fetch reads the bitmap that has a chunk, unless the set holds it already.
func (set Chunks) fetch(tx *metadata.Tx, c array.Chunk) {
	if first := firstOfBitmap(c); set[first] == nil {
		value, _ := tx.Get(bitmapKey(first))
		set[first] = decodeBitmap(value)
	}
}

func (set Chunks) store(tx *metadata.Tx) {
	for first, b := range set {
		if *b == (bitmap{}) {
			tx.Delete(bitmapKey(first))
			continue
		}
		value := make([]byte, 0, 8*len(b))
		for _, word := range b {
			value = binary.LittleEndian.AppendUint64(value, word)
		}
		tx.Put(bitmapKey(first), value)
	}
}

// ReadChunks returns the chunks of the settled segments, which must be as many
// on each disk as the tallies say.
func ReadChunks(tx *metadata.Tx, t Tallies) (set Chunks, err error) {
	set = Chunks{}
	unaccounted := map[array.DiskID]int64{}
	tx.Scan(nil, prefix(kindChunks), func(key, value []byte) bool {
		b := decodeBitmap(value)
		if len(key) != 2+2+4 || binary.BigEndian.Uint32(key[4:])%chunksPerBitmap != 0 || *b == (bitmap{}) {
			err = fmt.Errorf("%w: its record %x is invalid", ErrWrong, key)
			return false
		}
		first := array.Chunk{Disk: array.DiskID(binary.BigEndian.Uint16(key[2:])), Index: binary.BigEndian.Uint32(key[4:])}
		count := 0
		for _, word := range b {
			count += bits.OnesCount64(word)
		}
		set[first] = b
		unaccounted[first.Disk] += int64(count)
		return true
	})
	for g, tally := range t {
		unaccounted[g.Disk] -= tally.Segments * int64(len(g.OnDisk))
	}
	for disk, count := range unaccounted {
		if count != 0 && err == nil {
			err = fmt.Errorf("%w: its bitmap and its tallies differ by %d chunks of disk %d", ErrWrong, count, disk)
		}
	}
	return set, err
}

// Claim takes all of the chunks in the array, or none.
func (set Chunks) Claim(a *array.Array) error {
	claimed := Chunks{}
	for first, b := range set {
		if err := a.ClaimBitmap(first, b[:]); err != nil {
			claimed.Release(a)
			return fmt.Errorf("%w: %w", ErrWrong, err)
		}
		claimed[first] = b
	}
	return nil
}

// Release undoes Claim.
func (set Chunks) Release(a *array.Array) {
	for first, b := range set {
		for i, word := range b {
			for ; word != 0; word &= word - 1 {
				a.Release(array.Chunk{Disk: first.Disk, Index: first.Index + uint32(64*i+bits.TrailingZeros64(word))})
			}
		}
	}
}
