package mark

import (
	"bytes"
	"hash/crc32"
	"slices"

	"github.com/google/uuid"
)

// Conceal zeroes the signatures of a disk's mark in bytes that were read from it
// at offset, so that a search for signatures finds only those of other software.
// It reports whether there was a header of the mark. The mark may be torn,
// damaged, or made for another size of disk or of sector.
func Conceal(b []byte, offset int64, disk uuid.UUID) (found bool) {
	for at := 0; at+minSector <= len(b); at += minSector {
		if bytes.HasPrefix(b[at:], []byte(headerMagic)) && ownHeader(b, at, offset, disk) {
			clear(b[at : at+minSector])
			found = true
		}
	}
	if offset == 0 && len(b) >= minSector && protective(b, found) {
		clear(b[mbrEntries:minSector])
	}
	return found
}

// ownHeader tells the mark from a table that was made anew, and from one that
// was made by editing the mark, which keeps the disk's GUID.
func ownHeader(b []byte, at int, offset int64, disk uuid.UUID) bool {
	h := slices.Clone(b[at : at+headerSize])
	sum, named := le.Uint32(h[headerCRC:]), bytes.Equal(h[diskGUID:entriesLBA], guid(disk))
	clear(h[headerCRC : headerCRC+4])
	if crc32.ChecksumIEEE(h) != sum {
		// No tool writes a wrong checksum. The damage may be in the GUID itself.
		copy(h[diskGUID:], guid(disk))
		return named || crc32.ChecksumIEEE(h) == sum
	}
	for sector := int64(minSector); sector <= maxSector; sector *= 2 {
		start := int64(le.Uint64(h[entriesLBA:]))*sector - offset
		if start < 0 || start > int64(len(b))-entriesSize {
			continue
		}
		if entries := b[start : start+entriesSize]; crc32.ChecksumIEEE(entries) == le.Uint32(h[entriesCRC:]) {
			return bytes.HasPrefix(entries, guid(PartitionType)) && Blank(entries[entrySize:])
		}
	}
	// The entries are torn or damaged, so the table describes no partition.
	return named
}

// protective reports whether an MBR only stands in front of a GPT. Before the
// mark's own header, a damaged type does not make it a table of its own.
func protective(mbr []byte, beforeMark bool) bool {
	entries := slices.Collect(slices.Chunk(mbr[mbrEntries:mbrMagic], mbrEntrySize))
	for _, other := range entries[1:] {
		if other[4] != 0 && le.Uint32(other[12:]) != 0 {
			return false
		}
	}
	return entries[0][4] == protectiveType || beforeMark && le.Uint32(entries[0][8:]) == 1
}

// Begun reports whether each sector of got is blank or already as it should be,
// so that writing want over it destroys nothing.
func Begun(got, want []byte) bool {
	for at := 0; at < len(want); at += minSector {
		if sector := got[at : at+minSector]; !Blank(sector) && !bytes.Equal(sector, want[at:at+minSector]) {
			return false
		}
	}
	return true
}
