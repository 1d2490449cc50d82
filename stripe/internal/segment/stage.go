package segment

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/budget"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// staged is what the metadata store has been told of a segment that is being written.
type staged struct {
	recorded bool
	sealed   bool
	stripes  int
	fill     int64
	missing  int64
}

// A Staging is what one commit must know of a segment that it has staged.
type Staging struct {
	Writer  *Writer
	Writes  []*WriteGroup // that must end before the commit
	First   bool          // no earlier commit has recorded the segment
	Sealed  bool
	Missing int64 // slots that the record marks as having missed writes
	Carried int64 // bytes of the open stripe, which the metadata now holds
	Padded  bool  // the open stripe was completed with zeros instead
}

// tailPiece bounds the values in which an open stripe is kept.
const tailPiece = 32 << 10

// Stage sends every full stripe, and records the segment as it stands: its
// record, its checksums and its open stripe. If mayCarry says that the metadata
// has no room for an open stripe of that size, the stripe is padded and sent too.
func (f *Writer) Stage(tx *metadata.Tx, mayCarry func(bytes int64) bool) Staging {
	f.mu.Lock()
	defer f.mu.Unlock()
	seg := f.Seg
	for _, slot := range seg.Unusable(f.array) {
		f.missed(slot)
	}
	carried, padded := f.carryOrPad(mayCarry)
	f.send(true, nil)

	r, was := seg.Record(f.sealed), f.staged
	now := staged{recorded: true, sealed: f.sealed, stripes: r.Stripes, fill: f.Fill.Load(), missing: r.MissingSlots()}
	f.staged = now
	if !was.recorded || now.sealed != was.sealed || now.stripes != was.stripes || now.missing != was.missing {
		PutRecord(tx, f.array, seg.ID, r)
	}
	if now.stripes != was.stripes {
		keys.DeleteAll(tx, metadata.TableOpenTails, seg.ID)
	}
	if now.sealed {
		keys.DeleteAll(tx, metadata.TableOpenSums, seg.ID)
	} else {
		stageSums(tx, seg, was.stripes, now.stripes)
		f.stageTail(tx, was.fill)
	}
	return Staging{
		Writer: f, Writes: slices.Clone(f.sent), First: !was.recorded, Sealed: now.sealed,
		Missing: now.missing, Carried: carried, Padded: padded,
	}
}

// carryOrPad decides the fate of the open stripe. Padding always succeeds,
// because the stripe's place in the segment is allocated already.
func (f *Writer) carryOrPad(mayCarry func(bytes int64) bool) (carried int64, padded bool) {
	if f.open == nil {
		return 0, false
	}
	size := f.Seg.Profile.StripeBytes
	tail := f.Fill.Load() % size
	if unchanged := f.Fill.Load() == f.staged.fill; unchanged || mayCarry(tail) {
		return tail, false
	}
	f.pad(size - tail)
	if f.sealed {
		f.Accepting.Store(false)
	}
	return 0, true
}

// stageTail records the open stripe's bytes from an offset in the segment on.
func (f *Writer) stageTail(tx *metadata.Tx, from int64) {
	var key keys.Buffer
	start, end := int64(f.staged.stripes)*f.Seg.Profile.StripeBytes, f.staged.fill
	for at := max(start, from); at < end; at += tailPiece {
		tx.Put(key.Within(metadata.TableOpenTails, f.Seg.ID, at), f.open.Bytes()[at-start:min(at+tailPiece, end)-start])
	}
}

// Reopen brings back a segment that was open at the last commit, with the
// checksums and the open stripe as that commit recorded them.
func Reopen(tx *metadata.Tx, a *array.Array, memory *budget.Budget, seg *Segment) (*Writer, error) {
	f := NewWriter(a, memory, seg)
	stripes := int(seg.Stripes.Load())
	if restored := restoreSums(tx, seg); restored != stripes {
		return nil, fmt.Errorf("it has checksums for %d of its %d stripes", restored, stripes)
	}
	f.Fill.Store(int64(stripes) * seg.Profile.StripeBytes)
	var key keys.Buffer
	prefix := key.Segment(metadata.TableOpenTails, seg.ID)
	end := min(f.Fill.Load()+seg.Profile.StripeBytes-1, seg.Profile.SegmentBytes)
	var err error
	tx.Scan(prefix, prefix, func(key, value []byte) bool {
		if at, ok := keys.PlaceOfKey(key); !ok || at != f.Fill.Load() || at+int64(len(value)) > end {
			err = errors.New("the pieces of its open stripe do not join")
			return false
		}
		f.copyIn(value)
		return true
	})
	if err != nil {
		f.Discard()
		return nil, err
	}
	f.staged = staged{recorded: true, stripes: stripes, fill: f.Fill.Load(), missing: seg.Record(false).MissingSlots()}
	return f, nil
}

// PutRecord writes a segment's record.
func PutRecord(tx *metadata.Tx, a *array.Array, id keys.SegmentID, r Record) {
	var key keys.Buffer
	r.ChunkSize = a.ChunkSize()
	tx.Put(key.Segment(metadata.TableSegments, id), r.encode())
}
