package stripe

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

// participant is the store's part in a commit. Committed metadata names only
// bytes that are durable: full stripes are written and flushed first, and the
// open stripe rides in the commit itself.
type participant struct{ *Store }

// staged is what the metadata store knows of a filling.
type staged struct {
	recorded bool
	sealed   bool
	stripes  int
	fill     int64
	missing  int64
}

type commitState struct {
	flights    []*writeGroup
	filled     []*filling
	sealed     []*filling
	freed      []array.Chunk
	superseded int       // how many of the store's
	riding     int64     // bytes of open stripes
	lost       SegmentID // one that is in use, and that too few disks have taken
}

// tailPiece bounds the values in which an open stripe is kept.
const tailPiece = 32 << 10

// Stage records every active segment as it stands, and sends what it holds.
func (s participant) Stage(tx *metadata.Tx) {
	s.commit.filled, s.commit.sealed, s.commit.riding = s.fillings(), nil, 0
	for _, f := range s.commit.filled {
		s.stageFilling(tx, f)
	}
	s.freeEmptied(tx)
	s.commit.freed, s.freeing = append(s.commit.freed, s.freeing...), nil
	s.mu.Lock()
	defer s.mu.Unlock()
	s.commit.superseded = len(s.superseded)
}

func (s participant) stageFilling(tx *metadata.Tx, f *filling) {
	f.mu.Lock()
	defer f.mu.Unlock()
	seg := f.seg
	for i := range seg.slots {
		if !s.usable(seg, i) {
			f.missed(i)
		}
	}
	s.padIfUnaffordable(f)
	f.send(true, nil)
	s.commit.flights = append(s.commit.flights, f.flights...)

	r, was := seg.record(f.sealed), f.staged
	now := staged{recorded: true, sealed: f.sealed, stripes: r.stripes, fill: f.fill.Load(), missing: r.missingSlots()}
	f.staged = now
	if now.missing > 0 && seg.profile.spare(s.unusable(seg)) < 0 && (f.unmapped.Load() > 0 || referenced(tx, seg.id)) {
		s.commit.lost = seg.id
	}
	if !was.recorded {
		s.mu.Lock()
		next := s.nextSegment
		s.mu.Unlock()
		tx.Put(nextSegmentKey, binary.LittleEndian.AppendUint64(nil, uint64(next)))
	}
	if !was.recorded || now.sealed != was.sealed || now.stripes != was.stripes || now.missing != was.missing {
		s.putRecord(tx, seg.id, r)
	}
	if now.stripes != was.stripes {
		deleteAll(tx, metadata.TableOpenTails, seg.id)
	}
	if now.sealed {
		deleteAll(tx, metadata.TableOpenSums, seg.id)
		s.cache.put(seg)
		if getUsage(tx, seg.id).referenced == 0 {
			s.noteEmptied(seg.id)
		}
		s.commit.sealed = append(s.commit.sealed, f)
		return
	}
	stageSums(tx, seg, was.stripes, now.stripes)
	var key keyBuffer
	start := int64(now.stripes) * seg.profile.stripeBytes
	for at := max(start, was.fill); at < now.fill; at += tailPiece {
		tx.Put(key.within(metadata.TableOpenTails, seg.id, at), f.open.Bytes()[at-start:min(at+tailPiece, now.fill)-start])
	}
}

// padIfUnaffordable completes an open stripe that the metadata has no room to
// carry. Its place in the segment is allocated already.
func (s participant) padIfUnaffordable(f *filling) {
	if f.open == nil {
		return
	}
	// A byte takes room in the journal, in two checkpoints, and in the reserve for commits.
	const cost = 5
	size := f.seg.profile.stripeBytes
	tail := f.fill.Load() % size
	excess := s.commit.riding + tail - s.meta.Margin()
	if excess <= 0 || f.fill.Load() == f.staged.fill || cost*excess <= s.metadataSlack()*s.array.ChunkSize() {
		s.commit.riding += tail
		return
	}
	f.pad(size - tail)
	s.paddings.Add(1)
	if f.sealed {
		s.endStream(f)
	}
}

// Flush makes the staged stripes durable. If a disk left meanwhile, the commit
// must also say which chunks it missed.
func (s participant) Flush() (again bool, err error) {
	for _, flight := range s.commit.flights {
		<-flight.done
	}
	s.commit.flights = nil
	s.array.FlushWritten()
	for _, f := range s.commit.filled {
		again = again || int64(len(s.unusable(f.seg))) > f.staged.missing
	}
	if err = s.tolerable(); err == nil && s.commit.lost != 0 && !s.lossesAccepted() {
		err = fmt.Errorf("%w: too few of them took the writes to segment %d", ErrBeyondTolerance, s.commit.lost)
	}
	return again, err
}

// Tolerable reports whether the array may go on with the disks that it has.
func (s participant) Tolerable() error { return s.tolerable() }

// Committed settles the segments that are now durable, and frees dead ones.
func (s participant) Committed() {
	s.eras.retire(s.commit.freed)
	more := false
	s.mu.Lock()
	if n := s.commit.superseded; n > 0 {
		s.superseded = slices.Clone(s.superseded[n:])
		s.changes.Add(1)
	}
	for _, f := range s.commit.sealed {
		if f.unmapped.Load() > 0 {
			continue
		}
		delete(s.active, f.seg.id)
		s.missingSlots.Add(f.staged.missing)
		f.seg.filling.Store(nil)
		s.changes.Add(1)
		if _, emptied := s.emptied[f.seg.id]; emptied {
			more = true
		}
	}
	s.mu.Unlock()
	if s.commit.superseded > 0 {
		s.copies.review()
	}
	s.commit = commitState{}
	if more {
		s.meta.Touch()
	}
}
