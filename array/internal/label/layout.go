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
// Each margin has two slots, far enough apart that one defect seldom takes
// both. A copy of the label starts where its slot does.
//
// Each 512 bytes of a copy can be checked alone, which tells a torn write
// (sound sectors of two labels) from damage (an unsound sector):
//
//	| 500 bytes of the body | XXH3 of the whole body 8 | CRC-32C of these 508, 4 |
const (
	BlockSize = 4096
	Margin    = 1 << 20
	SlotSize  = 128 << 10 // the most that one copy takes

	// The slots keep this far from the ends, clear of partition tables and of
	// the superblocks that wipefs erases.
	outerInset = 512 << 10
	innerInset = Margin - SlotSize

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

// Slots returns the offsets of the two copies at this end of a disk, ascending.
func (e End) Slots(diskSize int64) [2]int64 {
	if e == Head {
		return [2]int64{outerInset, innerInset}
	}
	last := Usable(diskSize) - SlotSize
	return [2]int64{last - innerInset, last - outerInset}
}

// TailFits reports whether a device still has both slots at the tail of a disk
// of the given recorded size.
func TailFits(diskSize, deviceSize int64) bool {
	return Tail.Slots(diskSize)[1]+SlotSize <= Usable(deviceSize)
}

// Places returns where a round writes this end's copies. On a device that has
// lost its tail, each slot at the head stands for one end.
func (e End) Places(diskSize, deviceSize int64) []int64 {
	if !TailFits(diskSize, deviceSize) {
		return []int64{Head.Slots(diskSize)[e]}
	}
	slots := e.Slots(diskSize)
	return slots[:]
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

// Blocks returns one copy, as it lies in a slot.
func (l *Label) Blocks() []byte { return blocksOf(l.marshal()) }

func blocksOf(body []byte) []byte {
	stamp := xxh3.Hash(body)
	blocks := make([]byte, blocksFor(len(body))*BlockSize)
	for sector := range slices.Chunk(blocks, sectorSize) {
		body = body[copy(sector[:payloadSize], body):]
		le.PutUint64(sector[payloadSize:], stamp)
		le.PutUint32(sector[summedSize:], crc32.Checksum(sector[:summedSize], castagnoli))
	}
	return blocks
}

func blocksFor(bodySize int) int { return (bodySize + blockBody - 1) / blockBody }

// Why a copy could not be used, besides an error from the disk.
var (
	ErrBlank   = errors.New("it is blank")
	ErrTorn    = errors.New("its writing was interrupted")
	ErrDamaged = errors.New("its checksum is wrong")

	errMisplaced = errors.New("it belongs to another disk")
	errCutOff    = errors.New("it lies past the end of the device")
)

// ReadFunc returns n bytes of a disk from off. Both are multiples of BlockSize.
type ReadFunc func(off int64, n int) ([]byte, error)

// readCopy decodes the copy in a slot. It gives the disk's recorded size, or 0,
// even for a torn one: that is in the first sector.
func readCopy(read ReadFunc, slot int64) (l *Label, diskSize int64, err error) {
	raw, err := read(slot, BlockSize)
	switch {
	case err != nil:
		return nil, 0, err
	case blank(raw[:sectorSize]):
		return nil, 0, ErrBlank
	case !sound(raw[:sectorSize]) || !bytes.HasPrefix(raw, []byte(magic)):
		return nil, 0, ErrDamaged
	}
	l, err = finishCopy(read, slot, raw)
	return l, int64(le.Uint64(raw[prefixSize:])), err
}

func finishCopy(read ReadFunc, slot int64, raw []byte) (*Label, error) {
	length := le.Uint32(raw[len(magic):])
	if length < prefixSize || length > maxBody {
		return nil, errMalformed
	}
	if n := blocksFor(int(length)); n > 1 {
		rest, err := read(slot+BlockSize, (n-1)*BlockSize)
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
