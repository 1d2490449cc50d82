package label

import (
	"bytes"
	"errors"
	"hash/crc32"
	"math"
	"slices"

	"github.com/zeebo/xxh3"
)

// A disk keeps a margin at each end, and its chunks between them:
//
//	| head margin | chunk 0 | chunk 1 | ... | unused | tail margin |
//
// Each margin has a pivot, with one copy of the label on either side. The copy
// below runs backwards, block by block. So both begin at a known place
// whatever their length, and a single write lays down the pair:
//
//	... | block 1 | block 0 ‖ block 0 | block 1 | ...
//
// Each 512 bytes of a copy can be checked alone, which tells a torn write
// (sound sectors of two labels) from damage (an unsound sector):
//
//	| 500 bytes of the body | XXH3 of the whole body 8 | CRC-32C of these 508, 4 |
const (
	BlockSize = 4096
	Margin    = 1 << 20
	SlotSize  = 128 << 10 // the most that one copy takes

	// The pivots lie this far from the ends, clear of partition tables and of
	// the superblocks that wipefs erases.
	pivotInset = 768 << 10

	sectorSize  = 512
	payloadSize = 500
	summedSize  = 508
	blockBody   = BlockSize / sectorSize * payloadSize
	maxBody     = SlotSize / sectorSize * payloadSize
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// End is one end of a disk.
type End int

// The two ends.
const (
	Head End = iota
	Tail
)

// Other returns the opposite end.
func (e End) Other() End { return Tail - e }

// Pivot returns the offset between the two copies at this end of a disk.
func (e End) Pivot(diskSize int64) int64 {
	if e == Head {
		return pivotInset
	}
	return Usable(diskSize) - pivotInset
}

// Usable rounds a disk's size down to whole blocks.
func Usable(diskSize int64) int64 { return diskSize &^ (BlockSize - 1) }

// Chunks returns how many chunks lie between a disk's margins.
func Chunks(diskSize, chunkSize int64) int64 {
	if diskSize < 2*Margin {
		return 0
	}
	return min((Usable(diskSize)-2*Margin)/chunkSize, math.MaxUint32)
}

// Pair returns both copies for one end, to be written centred on its pivot.
func (l *Label) Pair() []byte { return pairOf(l.marshal()) }

func pairOf(body []byte) []byte {
	stamp := xxh3.Hash(body)
	forward := make([]byte, blocksFor(len(body))*BlockSize)
	for sector := range slices.Chunk(forward, sectorSize) {
		body = body[copy(sector[:payloadSize], body):]
		le.PutUint64(sector[payloadSize:], stamp)
		le.PutUint32(sector[summedSize:], crc32.Checksum(sector[:summedSize], castagnoli))
	}
	return append(reverseBlocks(forward), forward...)
}

func blocksFor(bodySize int) int { return (bodySize + blockBody - 1) / blockBody }

func reverseBlocks(b []byte) []byte {
	reversed := make([]byte, 0, len(b))
	for end := len(b); end > 0; end -= BlockSize {
		reversed = append(reversed, b[end-BlockSize:end]...)
	}
	return reversed
}

// Why a copy could not be used, besides an error from the disk.
var (
	ErrBlank   = errors.New("it is blank")
	ErrTorn    = errors.New("its writing was interrupted")
	ErrDamaged = errors.New("its checksum is wrong")

	errMisplaced = errors.New("it belongs to another disk")
)

// ReadFunc returns n bytes of a disk from off. Both are multiples of BlockSize.
type ReadFunc func(off int64, n int) ([]byte, error)

// readCopy decodes the copy on one side of a pivot.
func readCopy(read ReadFunc, pivot int64, backwards bool) (*Label, error) {
	blocks := func(from, to int) ([]byte, error) {
		if !backwards {
			return read(pivot+int64(from)*BlockSize, (to-from)*BlockSize)
		}
		b, err := read(pivot-int64(to)*BlockSize, (to-from)*BlockSize)
		return reverseBlocks(b), err
	}
	raw, err := blocks(0, 1)
	switch {
	case err != nil:
		return nil, err
	case blank(raw[:sectorSize]):
		return nil, ErrBlank
	case !sound(raw[:sectorSize]) || !bytes.HasPrefix(raw, []byte(magic)):
		return nil, ErrDamaged
	}
	length := le.Uint32(raw[len(magic):])
	if length < prefixSize || length > maxBody {
		return nil, errMalformed
	}
	if n := blocksFor(int(length)); n > 1 {
		rest, err := blocks(1, n)
		if err != nil {
			return nil, err
		}
		raw = slices.Concat(raw, rest)
	}
	body, err := joinSectors(raw, int(length))
	if err != nil {
		return nil, err
	}
	return unmarshal(body)
}

func joinSectors(raw []byte, length int) ([]byte, error) {
	stamp := le.Uint64(raw[payloadSize:])
	body := make([]byte, 0, len(raw))
	torn := false
	for sector := range slices.Chunk(raw, sectorSize) {
		// Slots start out zeroed, so a torn label that grew has blank sectors.
		if !sound(sector) && !blank(sector) {
			return nil, ErrDamaged
		}
		torn = torn || le.Uint64(sector[payloadSize:]) != stamp
		body = append(body, sector[:payloadSize]...)
	}
	if torn {
		return nil, ErrTorn
	}
	if xxh3.Hash(body[:length]) != stamp {
		return nil, ErrDamaged
	}
	return body[:length], nil
}

func sound(sector []byte) bool {
	return le.Uint32(sector[summedSize:]) == crc32.Checksum(sector[:summedSize], castagnoli)
}

func blank(sector []byte) bool { return [sectorSize]byte(sector) == [sectorSize]byte{} }
