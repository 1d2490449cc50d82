package stripe

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
)

// A SegmentID names a segment. None is used twice.
type SegmentID uint64

// A Range is a run of a segment's data, from From up to To.
type Range struct{ From, To int64 }

// A Slot is one of a segment's chunks.
type Slot struct {
	Chunk   array.Chunk
	Missing bool // its disk was away for some of the writes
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

	view *segment
}

// segment is a segment in memory. Its chunks never change: a repair that moves
// one makes a new segment value under the same ID.
type segment struct {
	id      SegmentID
	profile *profile
	slots   []slot
	order   []int // the cell of each piece of a stripe's data

	stripes     atomic.Int64
	filling     atomic.Pointer[filling] // until all of it is durable
	tablesAsked atomic.Bool             // by readahead
	loading     chan struct{}           // held while tables are read

	mu     sync.Mutex
	memory map[int]*array.Buffer // data of the stripes that are not yet on the disks
}

type slot struct {
	chunk  array.Chunk
	origin int     // the column whose place in the layout this one has
	holds  []uint8 // whose checksum tables end the chunk
	hash   uint64  // of its own table, once sealed

	missing atomic.Bool
	table   atomic.Pointer[table]
}

func newSegment(id SegmentID, p *profile, r record) *segment {
	seg := &segment{id: id, profile: p, slots: make([]slot, len(r.slots)), order: p.Order(), loading: make(chan struct{}, 1)}
	seg.stripes.Store(int64(r.stripes))
	columnOf, regrouped := make([]int, len(r.slots)), false
	for i, from := range r.slots {
		to := &seg.slots[i]
		to.chunk, to.origin, to.holds, to.hash = from.chunk, from.origin, from.holds, from.hash
		to.missing.Store(from.missing)
		columnOf[from.origin] = i
		regrouped = regrouped || from.origin != i
	}
	if regrouped {
		seg.order = make([]int, len(seg.order))
		for i, cell := range p.Order() {
			seg.order[i] = columnOf[cell/p.rows]*p.rows + cell%p.rows
		}
	}
	return seg
}

// record is the segment as the metadata store keeps it.
func (seg *segment) record(sealed bool) record {
	r := record{profile: seg.profile.id, stripes: int(seg.stripes.Load()), sealed: sealed, slots: make([]slotRecord, len(seg.slots))}
	for i := range seg.slots {
		from := &seg.slots[i]
		r.slots[i] = slotRecord{chunk: from.chunk, origin: from.origin, holds: from.holds, hash: from.hash, missing: from.missing.Load()}
	}
	return r
}

// written is how many bytes of data the segment's extents may name.
func (seg *segment) written() int64 {
	if f := seg.filling.Load(); f != nil {
		return f.fill.Load()
	}
	return seg.stripes.Load() * seg.profile.stripeBytes
}

// inMemory returns a stripe's data if it is not yet on the disks. The caller
// releases it.
func (seg *segment) inMemory(stripe int) *array.Buffer {
	if seg.filling.Load() == nil {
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

func (seg *segment) anyInMemory(from, to int) bool {
	if seg.filling.Load() == nil {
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

func (seg *segment) everySlot() []bool { return slices.Repeat([]bool{true}, len(seg.slots)) }

// stale reports whether the slot's disk may have missed writes to it.
func (s *Store) stale(seg *segment, i int) bool {
	if seg.slots[i].missing.Load() {
		return true
	}
	f := seg.filling.Load()
	return f != nil && s.array.Epoch(seg.slots[i].chunk.Disk) != f.epochs[i]
}

// usable reports whether the slot is there, and whole as far as is known.
func (s *Store) usable(seg *segment, i int) bool {
	return s.array.Online(seg.slots[i].chunk.Disk) && !s.stale(seg, i)
}

func (s *Store) unusable(seg *segment) (slots []int) {
	for i := range seg.slots {
		if !s.usable(seg, i) {
			slots = append(slots, i)
		}
	}
	return slots
}

// segmentCache keeps decoded records, and with them their checksum tables.
type segmentCache struct {
	limit, weight int64
	segments      map[SegmentID]*segment
}

func (seg *segment) weight() int64 {
	return int64(len(seg.slots) * seg.profile.geometry.TableBytes())
}

func (c *segmentCache) drop(id SegmentID) {
	if seg := c.segments[id]; seg != nil {
		c.weight -= seg.weight()
		delete(c.segments, id)
	}
}

func (c *segmentCache) put(seg *segment) {
	c.drop(seg.id)
	// The map's order is random, which is a fair choice of victim.
	for id := range c.segments {
		if c.weight+seg.weight() <= c.limit {
			break
		}
		c.drop(id)
	}
	c.segments[seg.id] = seg
	c.weight += seg.weight()
}

// segment finds a segment, or returns nil if it has no valid record.
func (s *Store) segment(tx *metadata.Tx, id SegmentID) *segment {
	if seg := s.cache.segments[id]; seg != nil {
		return seg
	}
	seg := s.uncached(tx, id)
	if seg != nil {
		s.cache.put(seg)
	}
	return seg
}

// peek is segment for a walk over many, which should not empty the cache.
func (s *Store) peek(tx *metadata.Tx, id SegmentID) *segment {
	if seg := s.cache.segments[id]; seg != nil {
		return seg
	}
	return s.uncached(tx, id)
}

func (s *Store) uncached(tx *metadata.Tx, id SegmentID) *segment {
	s.mu.Lock()
	f := s.active[id]
	s.mu.Unlock()
	if f != nil {
		return f.seg
	}
	var key keyBuffer
	value, ok := tx.Get(key.segment(metadata.TableSegments, id))
	if !ok || s.rejected[id] != nil {
		return nil
	}
	r, p, err := s.parseRecord(value)
	if err != nil || !r.sealed {
		return nil
	}
	return newSegment(id, p, r)
}

// parseRecord decodes a segment's record and checks it against its profile.
func (s *Store) parseRecord(value []byte) (record, *profile, error) {
	r, err := decodeRecord(value)
	if err != nil {
		return r, nil, err
	}
	p := s.profiles.all()[r.profile]
	switch {
	case p == nil:
		err = fmt.Errorf("it names profile %d, which is not recorded", r.profile)
	case r.chunkSize != s.array.ChunkSize():
		err = fmt.Errorf("its chunks are of %d bytes, and the array's of %d", r.chunkSize, s.array.ChunkSize())
	default:
		err = r.fits(p)
	}
	return r, p, err
}

func (s *Store) putRecord(tx *metadata.Tx, id SegmentID, r record) {
	var key keyBuffer
	r.chunkSize = s.array.ChunkSize()
	tx.Put(key.segment(metadata.TableSegments, id), r.encode())
}

func (s *Store) describe(tx *metadata.Tx, seg *segment) Segment {
	described := Segment{
		ID: seg.id, Profile: seg.profile.id, Stripes: int(seg.stripes.Load()), Sealed: seg.filling.Load() == nil,
		Slots: make([]Slot, len(seg.slots)), Live: getUsage(tx, seg.id).live, Bytes: seg.profile.segmentBytes, view: seg,
	}
	for i := range seg.slots {
		described.Slots[i] = Slot{Chunk: seg.slots[i].chunk, Missing: s.stale(seg, i)}
	}
	return described
}

// Segments lists the segments in the order of their IDs, starting at from.
// yield runs with no lock held.
func (s *Store) Segments(from SegmentID, yield func(Segment) bool) error {
	// Steps start small, so that a caller who stops early pays for little more than it took.
	const longestStep = 256
	for step, more := 1, true; more; step = min(2*step, longestStep) {
		var found []Segment
		err := s.meta.View(func(tx *metadata.Tx) error {
			ids := s.segmentIDs(tx, from, step)
			more = len(ids) >= step
			for _, id := range ids {
				if seg := s.peek(tx, id); seg != nil {
					found = append(found, s.describe(tx, seg))
				}
				from = id + 1
			}
			more = more && from != 0
			return nil
		})
		if err != nil {
			return err
		}
		for _, seg := range found {
			if !yield(seg) {
				return nil
			}
		}
	}
	return nil
}

// segmentIDs lists limit recorded IDs. If there are fewer, it adds those too
// new to have a record.
func (s *Store) segmentIDs(tx *metadata.Tx, from SegmentID, limit int) []SegmentID {
	var ids []SegmentID
	var key keyBuffer
	tx.Scan(key.segment(metadata.TableSegments, from), tablePrefix(metadata.TableSegments), func(key, _ []byte) bool {
		if id, ok := segmentOfKey(key); ok && id >= from {
			ids, from = append(ids, id), id+1
		}
		return len(ids) < limit
	})
	if len(ids) < limit {
		for _, f := range s.fillings() {
			if f.seg.id >= from {
				ids = append(ids, f.seg.id)
			}
		}
	}
	return ids
}
