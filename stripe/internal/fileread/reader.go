// Package fileread reads a range of a file from memory, readahead or the disks.
package fileread

import (
	"fmt"
	"sync"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/chunkpin"
	"github.com/ecfs/ecfs/stripe/internal/damage"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/gather"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/readahead"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A Reader reads ranges of files.
type Reader struct {
	Catalog *catalog.Catalog
	Pins    *chunkpin.Table
	Engine  *gather.Engine
	Ahead   *readahead.Prefetcher
	Damage  *damage.List
	// Recovered hears of bytes that a read had to decode.
	Recovered func(id keys.SegmentID, bytes int64)

	advising sync.Mutex // readers share the metadata store's lock, and readahead follows one at a time
}

// Locate finds n bytes of a file at off. The disks are read by Slices, after the
// transaction. A direct read gets no readahead until it proves sequential.
func (fr *Reader) Locate(tx *metadata.Tx, ino uint64, off int64, n int, direct bool) *Reading {
	r := &Reading{reader: fr}
	r.parts, r.slices = r.onePart[:0], r.oneSlice[:0]
	at, end := off, off+int64(n)
	if n > 0 {
		extent.List(tx, ino, off, func(e extent.Extent) bool {
			if e = e.Clip(at, end); e.Length <= 0 {
				return e.FileOffset < end
			}
			seg := fr.Catalog.Lookup(tx, e.Segment)
			if seg == nil || e.Stored().To > seg.Written() {
				r.err = fmt.Errorf("inode %d has an invalid extent at offset %d: %w", ino, e.FileOffset, segment.ErrDamaged)
				return false
			}
			if e.FileOffset > at {
				r.parts = append(r.parts, part{Range: byterange.Range{From: at, To: e.FileOffset}})
			}
			r.parts, at = append(r.parts, part{Range: e.Stored(), seg: seg}), e.End()
			return at < end
		})
	}
	if at < end {
		r.parts = append(r.parts, part{Range: byterange.Range{From: at, To: end}})
	}
	// An invalid record has no known length, so what looks like a hole after it may be data.
	if r.err == nil && n > 0 && r.parts[0].seg == nil {
		if e, ok := extent.Floor(tx, ino, off); ok && e.Segment == 0 {
			r.err = fmt.Errorf("inode %d has an invalid extent at offset %d: %w", ino, e.FileOffset, segment.ErrDamaged)
		}
	}
	// A restart would leak the pin, and the batches.
	tx.ForbidRestart()
	r.pin = fr.Pins.Acquire()
	if r.err == nil && n > 0 {
		fr.advising.Lock()
		defer fr.advising.Unlock()
		r.advised = fr.Ahead.Advise(tx, r.pin, describeAccess(ino, byterange.Range{From: off, To: end}, direct, r.parts))
	}
	return r
}

// describeAccess tells readahead of a read, and of the first stored bytes among its parts.
func describeAccess(ino uint64, inFile byterange.Range, direct bool, parts []part) readahead.Access {
	read := readahead.Access{Inode: ino, InFile: inFile, Direct: direct, StartsInHole: parts[0].seg == nil}
	for i := range parts {
		if parts[i].seg != nil {
			read.Segment, read.Stored = parts[i].seg, parts[i].Range
			break
		}
	}
	return read
}
