package segment

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// Segment is a segment in memory. Its chunks never change: a repair that moves
// one makes a new segment value under the same ID.
type Segment struct {
	ID      keys.SegmentID
	Profile *Profile
	Slots   []Slot
	Order   []int // the cell of each piece of a stripe's data

	Stripes     atomic.Int64
	Writer      atomic.Pointer[Writer] // until all of it is durable
	TablesAsked atomic.Bool            // by readahead
	loading     chan struct{}          // see LockTables

	mu     sync.Mutex            // guards memory
	memory map[int]*array.Buffer // data of the stripes that are not yet on the disks
}

type Slot struct {
	Chunk  array.Chunk
	origin int     // the column whose place in the layout this one has
	Holds  []uint8 // whose checksum tables end the chunk
	Hash   uint64  // of its own table, once sealed

	Missing atomic.Bool
	Table   atomic.Pointer[Checksums]
}

func New(id keys.SegmentID, p *Profile, r Record) *Segment {
	seg := &Segment{ID: id, Profile: p, Slots: make([]Slot, len(r.Slots)), Order: p.Order(), loading: make(chan struct{}, 1)}
	seg.Stripes.Store(int64(r.Stripes))
	columnOf, regrouped := make([]int, len(r.Slots)), false
	for i, from := range r.Slots {
		to := &seg.Slots[i]
		to.Chunk, to.origin, to.Holds, to.Hash = from.Chunk, from.Origin, from.Holds, from.hash
		to.Missing.Store(from.Missing)
		columnOf[from.Origin] = i
		regrouped = regrouped || from.Origin != i
	}
	if regrouped {
		seg.Order = make([]int, len(seg.Order))
		for i, cell := range p.Order() {
			seg.Order[i] = columnOf[cell/p.Rows]*p.Rows + cell%p.Rows
		}
	}
	return seg
}

// Record is the segment as the metadata store keeps it.
func (seg *Segment) Record(sealed bool) Record {
	r := Record{Profile: seg.Profile.ID, Stripes: int(seg.Stripes.Load()), Sealed: sealed, Slots: make([]SlotRecord, len(seg.Slots))}
	for i := range seg.Slots {
		from := &seg.Slots[i]
		r.Slots[i] = SlotRecord{Chunk: from.Chunk, Origin: from.origin, Holds: from.Holds, hash: from.Hash, Missing: from.Missing.Load()}
	}
	return r
}

func (seg *Segment) ChunkOf(slot int) array.Chunk { return seg.Slots[slot].Chunk }

// Written is how many bytes of data the segment's extents may name.
func (seg *Segment) Written() int64 {
	if f := seg.Writer.Load(); f != nil {
		return f.Fill.Load()
	}
	return seg.Stripes.Load() * seg.Profile.StripeBytes
}

// InMemory returns a stripe's data if it is not yet on the disks. The caller
// releases it.
func (seg *Segment) InMemory(stripe int) *array.Buffer {
	if seg.Writer.Load() == nil {
		return nil
	}
	seg.mu.Lock()
	defer seg.mu.Unlock()
	buffer := seg.memory[stripe]
	if buffer != nil {
		buffer.Retain()
	}
	return buffer
}

func (seg *Segment) AnyInMemory(from, to int) bool {
	if seg.Writer.Load() == nil {
		return false
	}
	seg.mu.Lock()
	defer seg.mu.Unlock()
	for stripe := from; stripe < to; stripe++ {
		if seg.memory[stripe] != nil {
			return true
		}
	}
	return false
}

func (seg *Segment) EverySlot() []bool { return slices.Repeat([]bool{true}, len(seg.Slots)) }

// Stale reports whether the slot's disk may have missed writes to it.
func (seg *Segment) Stale(a *array.Array, i int) bool {
	if seg.Slots[i].Missing.Load() {
		return true
	}
	f := seg.Writer.Load()
	return f != nil && a.Epoch(seg.Slots[i].Chunk.Disk) != f.epochs[i]
}

// Usable reports whether the slot is there, and whole as far as is known.
func (seg *Segment) Usable(a *array.Array, i int) bool {
	return a.Online(seg.Slots[i].Chunk.Disk) && !seg.Stale(a, i)
}

// Unusable lists the slots that are absent or stale.
func (seg *Segment) Unusable(a *array.Array) (slots []int) {
	for i := range seg.Slots {
		if !seg.Usable(a, i) {
			slots = append(slots, i)
		}
	}
	return slots
}

// LockTables makes the caller the only one to read the segment's checksum tables
// from the disks, so that concurrent readers do not each fetch them. It is a
// channel because it is held across I/O.
func (seg *Segment) LockTables() { seg.loading <- struct{}{} }

// UnlockTables undoes LockTables.
func (seg *Segment) UnlockTables() { <-seg.loading }

// HasTables reports whether the slots' tables are all in memory.
func (seg *Segment) HasTables(slots []bool) bool {
	for i, wanted := range slots {
		if wanted && seg.Slots[i].Table.Load() == nil {
			return false
		}
	}
	return true
}
