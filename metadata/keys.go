package metadata

import "encoding/binary"

// A Table is the first byte of a key. Integers in keys are big-endian, so
// that they sort.
type Table byte

// The tables of the store.
const (
	TableFiles      Table = 0x01 // inode number, Kind, then the kind's own key
	TableOrphans    Table = 0x02 // files with extents still to release
	TableNamespace  Table = 0x03 // counters of the tree
	TableStripes    Table = 0x10 // counters and defaults of the stripe store
	TableProfiles   Table = 0x11
	TableSegments   Table = 0x12
	TableUsage      Table = 0x13 // live bytes of each segment
	TableReferences Table = 0x14 // from segments back to extents
	TableShares     Table = 0x15 // ranges that several extents name
	TableOpenSums   Table = 0x16 // block checksums of open segments
	TableOpenTails  Table = 0x17 // bytes of open stripes
	TableBacklog    Table = 0x18 // files that wait to be defragmented
	TableSummary    Table = 0x19 // of the segments, on a large array
	TableUpkeep     Table = 0x20 // jobs and their settings
	TableMoreUpkeep Table = 0x21 // those that older builds would report as invalid
)

// A Kind tells a file's records apart. They sort together, so one look-up
// brings a small file's inode and extents into memory.
type Kind byte

// The kinds of record that a file has.
const (
	KindInode   Kind = 0
	KindXattr   Kind = 1
	KindTarget  Kind = 2 // of a symbolic link
	KindExtent  Kind = 3
	KindName    Kind = 4 // a directory's entries by name
	KindListing Kind = 5 // the same, in the order of their making
)

// FileKeyLength is the length of the prefix that AppendFileKey adds.
const FileKeyLength = 10

// AppendFileKey appends the prefix of a file's records of one kind.
func AppendFileKey(key []byte, ino uint64, kind Kind) []byte {
	return append(binary.BigEndian.AppendUint64(append(key, byte(TableFiles)), ino), byte(kind))
}
