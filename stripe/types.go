package stripe

import (
	"log/slog"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/stripe/internal/appender"
	"github.com/ecfs/ecfs/stripe/internal/segment"
	"github.com/ecfs/ecfs/stripe/internal/space"
)

// A SegmentID names a segment. None is used twice.
type SegmentID uint64

// A ProfileID names a profile that the array has recorded. Zero stands for the
// array's default.
type ProfileID uint32

// A Range is a run of a segment's data, from From up to To.
type Range struct{ From, To int64 }

// A Slot is one of a segment's chunks.
type Slot struct {
	Chunk   array.Chunk
	Missing bool // its disk was away for some of the writes
}

// An Extent is a run of a file's bytes in a segment.
type Extent struct {
	FileOffset int64
	Length     int64
	Segment    SegmentID
	Offset     int64 // in the segment's data
}

// A Segment describes a segment at one moment.
type Segment struct {
	ID      SegmentID
	Profile ProfileID
	Stripes int // written so far
	Sealed  bool
	Slots   []Slot
	Live    int64 // bytes that files use, shared ones counted once
	Bytes   int64 // data that its chunks have room for

	view *segment.Segment
}

// Written is bytes that are stored, and belong to no file yet. It keeps their
// segments from being freed until it is given to Map or Abandon, once.
type Written appender.Written

// Space is counted in bytes of files.
type Space struct {
	Total     int64
	Used      int64
	Available int64 // includes what the cleaner can win back
}

// Redundancy sums up how safe the data is.
type Redundancy struct {
	// Survives is how many more disks may be lost, whichever they are. It is -1
	// if some data cannot be read, or the default profile cannot be written.
	Survives int
	Degraded int // segments that lack a chunk, and can be decoded
	Lost     int // segments that cannot
	Invalid  int // segments whose record cannot be understood
	// Lacking counts the chunks on each disk that are absent or missed writes.
	Lacking map[array.DiskID]int
	// Stored is the live bytes under each profile.
	Stored map[ProfileID]int64
	// Segments counts the segments of each profile that has any.
	Segments map[ProfileID]int64
}

// A Report tells what upkeep did to one segment.
type Report struct {
	ReadBytes, WrittenBytes int64
	BadBlocks               map[array.DiskID]int64
	Repaired                int64   // of the bad blocks
	Lost                    []Range // data that could not be decoded
}

// A Problem is a disagreement among the store's records.
type Problem struct {
	Detail   string
	Cost     string // what its repair loses, if anything
	Inode    uint64 // of the file concerned, or zero
	Repaired bool
}

var (
	// ErrNoSpace means that the bytes cannot be stored, even after cleaning.
	// It wraps array.ErrNoSpace.
	ErrNoSpace = space.ErrNoSpace
	// ErrDamaged means that stored bytes can neither be read nor decoded.
	ErrDamaged = segment.ErrDamaged
	// ErrChanged means that other upkeep has changed a segment since it was listed.
	ErrChanged = segment.ErrChanged
	// ErrBeyondTolerance means that more disks are gone than the code covers.
	ErrBeyondTolerance = segment.ErrBeyondTolerance
)

// An Observer hears of the store's traffic. Its methods must not block.
type Observer interface {
	// Wrote tells of users' bytes appended to a segment.
	Wrote(id SegmentID, bytes int64)
	// Recovered tells of bytes that a read had to decode.
	Recovered(id SegmentID, bytes int64)
	// Damaged tells that Damage has grown.
	Damaged(id SegmentID)
}

type noObserver struct{}

func (noObserver) Wrote(SegmentID, int64)     {}
func (noObserver) Recovered(SegmentID, int64) {}
func (noObserver) Damaged(SegmentID)          {}

// Options tune a Store. The zero value is usable.
type Options struct {
	Memory   int64 // of the whole daemon; the store takes its share
	ReadOnly bool
	Logger   *slog.Logger
	Observer Observer
}
