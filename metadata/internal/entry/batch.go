package entry

import (
	"bytes"

	"github.com/zeebo/xxh3"
)

// deadSlack keeps a small batch from being compacted at every change.
const deadSlack = 64 << 10

// A Batch collects changes, and keeps only the last one of each key. Its zero
// value is empty.
type Batch struct {
	run   []byte
	dead  int // bytes of run that are superseded
	slots []slot
	// An open-addressed table of slot numbers plus one. Unlike a map it is emptied
	// in the time of its entries, so one burst does not slow every later fsync.
	table []uint32
}

type slot struct {
	offset     uint32
	hash       uint32 // of the key
	superseded bool
}

// Add copies e into the batch.
func (b *Batch) Add(e Entry) {
	if 2*len(b.slots) >= len(b.table) {
		b.grow()
	}
	hash := uint32(xxh3.Hash(e.Key()))
	cell := b.find(hash, e.Key())
	if *cell != 0 {
		s := &b.slots[*cell-1]
		old := At(b.run[s.offset:])
		if len(old) == len(e) {
			copy(old, e)
			return
		}
		s.superseded, b.dead = true, b.dead+len(old)
	}
	b.slots = append(b.slots, slot{offset: uint32(len(b.run)), hash: hash})
	b.run = append(b.run, e...)
	*cell = uint32(len(b.slots))
	if b.dead > b.Size()+deadSlack {
		b.compact()
	}
}

func (b *Batch) compact() {
	run := b.AppendTo(nil)
	for b.Reset(); len(run) > 0; run = run[len(At(run)):] {
		b.Add(At(run))
	}
}

// find returns the cell that names the key's slot, or the empty one that would.
func (b *Batch) find(hash uint32, key []byte) *uint32 {
	for i := hash; ; i++ {
		cell := b.cell(i)
		if *cell == 0 {
			return cell
		}
		if s := b.slots[*cell-1]; s.hash == hash && bytes.Equal(Entry(b.run[s.offset:]).Key(), key) {
			return cell
		}
	}
}

func (b *Batch) cell(i uint32) *uint32 { return &b.table[i&uint32(len(b.table)-1)] }

func (b *Batch) grow() {
	b.table = make([]uint32, max(64, 2*len(b.table)))
	for i, s := range b.slots {
		*b.find(s.hash, Entry(b.run[s.offset:]).Key()) = uint32(i + 1)
	}
}

// Size returns the bytes that AppendTo adds.
func (b *Batch) Size() int { return len(b.run) - b.dead }

// AppendTo appends the batch as a run of entries.
func (b *Batch) AppendTo(run []byte) []byte {
	for _, s := range b.slots {
		if !s.superseded {
			run = append(run, At(b.run[s.offset:])...)
		}
	}
	return run
}

// Reset empties the batch.
func (b *Batch) Reset() {
	// Clearing from each key's first cell to the next empty one clears every cluster.
	for _, s := range b.slots {
		for i := s.hash; *b.cell(i) != 0; i++ {
			*b.cell(i) = 0
		}
	}
	b.run, b.slots, b.dead = b.run[:0], b.slots[:0], 0
}
