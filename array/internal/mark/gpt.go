// Package mark encodes what tells other software that a member is not blank: a
// GPT whose one partition has ecfs's own type. It does no I/O.
//
//	| MBR | header | entries | ... | the partition | entries | header |
//	0                        24 KiB  64 KiB         end - 20 KiB     end
//
// The partition starts and ends inside the margins. Tools that probe it
// therefore see zeros, and never a user's file that looks like a filesystem.
package mark

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math"
	"slices"
	"unicode/utf16"

	"github.com/google/uuid"
)

const (
	// HeadSize and TailSize cover the table for any sector size, so that writing
	// it for one size erases the table of another.
	HeadSize = 2*maxSector + entriesSize
	TailSize = maxSector + entriesSize

	// PartitionStart makes the label slots of the partition, if it is read as a
	// disk, fall in the middle of the disk's own, where no label can begin.
	PartitionStart = 64 << 10

	minSector   = 512
	maxSector   = 4096
	entrySize   = 128
	entryCount  = 128
	entriesSize = entrySize * entryCount

	headerMagic = "EFI PART"
	headerSize  = 92
	revision    = 0x00010000

	mbrEntries     = 446
	mbrEntrySize   = 16
	mbrMagic       = 510
	protectiveType = 0xee
)

// Offsets in a header.
const (
	headerCRC  = 16
	diskGUID   = 56
	entriesLBA = 72
	entriesCRC = 88
)

// PartitionType is the type of the partition, which no other software uses.
var PartitionType = uuid.MustParse("ecf5d15c-7b1a-4c63-9e58-2d0f6a41b7c3")

var le = binary.LittleEndian

// Table is the mark of one disk.
type Table struct {
	Disk   uuid.UUID
	Size   int64 // a multiple of Sector
	Sector int64
	Array  string // its name, which may be empty
}

// Fits reports whether a table can be made for sectors of the given size.
func Fits(sector int64) bool {
	return sector >= minSector && sector <= maxSector && sector&(sector-1) == 0
}

// PartitionSize returns the length of the partition on a disk of the given size.
func PartitionSize(diskSize int64) int64 {
	return (diskSize - TailSize - PartitionStart) &^ (maxSector - 1)
}

func (t Table) lba(offset int64) uint64 { return uint64(offset / t.Sector) }

// Head returns the first HeadSize bytes of the disk.
func (t Table) Head() []byte {
	head, last := make([]byte, HeadSize), t.lba(t.Size)-1
	protective := []byte{0, 0, 2, 0, protectiveType, 0xff, 0xff, 0xff, 1, 0, 0, 0}
	copy(head[mbrEntries:], le.AppendUint32(protective, uint32(min(last, math.MaxUint32))))
	copy(head[mbrMagic:], "\x55\xaa")
	copy(head[t.Sector:], t.header(1, last, 2))
	copy(head[2*t.Sector:], t.entries())
	return head
}

// Tail returns the last TailSize bytes of the disk.
func (t Table) Tail() []byte {
	tail, last := make([]byte, TailSize), t.lba(t.Size)-1
	copy(tail[TailSize-t.Sector:], t.header(last, 1, last-t.lba(entriesSize)))
	copy(tail[TailSize-t.Sector-entriesSize:], t.entries())
	return tail
}

func (t Table) header(own, other, entries uint64) []byte {
	h := le.AppendUint32([]byte(headerMagic), revision)
	h = le.AppendUint32(h, headerSize)
	for _, word := range []uint64{0, own, other, t.lba(PartitionStart), t.lba(t.Size-entriesSize) - 2} {
		h = le.AppendUint64(h, word)
	}
	h = le.AppendUint64(append(h, guid(t.Disk)...), entries)
	h = le.AppendUint32(le.AppendUint32(h, entryCount), entrySize)
	h = le.AppendUint32(h, crc32.ChecksumIEEE(t.entries()))
	le.PutUint32(h[headerCRC:], crc32.ChecksumIEEE(h))
	return h
}

func (t Table) entries() []byte {
	// Minix has its two-byte magic where these two bytes lie, so they are fixed.
	own := guid(uuid.NewSHA1(PartitionType, t.Disk[:]))
	own[0], own[1] = 0xf5, 0xec
	e := slices.Concat(guid(PartitionType), own)
	e = le.AppendUint64(e, t.lba(PartitionStart))
	e = le.AppendUint64(e, t.lba(PartitionStart+PartitionSize(t.Size))-1)
	e = le.AppendUint64(e, 0)
	for _, unit := range t.partitionName() {
		e = le.AppendUint16(e, unit)
	}
	return append(e, make([]byte, entriesSize-len(e))...)
}

// partitionName always begins alike, so that no array can take the PARTLABEL of
// another partition, or spell ext4's magic, which lies where the name starts.
func (t Table) partitionName() []uint16 {
	const longest = 36
	name := []rune("ecfs")
	if t.Array != "" {
		name = []rune("ecfs:" + t.Array)
	}
	for len(utf16.Encode(name)) > longest {
		name = name[:len(name)-1]
	}
	return utf16.Encode(name)
}

// guid has the first three fields of a UUID in little-endian order.
func guid(id uuid.UUID) []byte {
	slices.Reverse(id[0:4])
	slices.Reverse(id[4:6])
	slices.Reverse(id[6:8])
	return id[:]
}

// Blank reports whether b holds only zeros.
func Blank(b []byte) bool { return bytes.Count(b, []byte{0}) == len(b) }
