package entry

import (
	"bytes"

	"github.com/zeebo/xxh3"
)

// Clearing a map costs as much as its largest size, which one burst of changes
// must not make every later fsync pay.
const reusedBatchKeys = 256

// A Batch collects changes, and keeps only the last one of each key. Its zero
// value is empty.
type Batch struct {
	run    []byte
	slots  []slot
	newest map[uint64]int32 // by the hash of the key
}

type slot struct {
	offset     uint32
	superseded bool
}

// Add copies e into the batch.
func (b *Batch) Add(e Entry) {
	if b.newest == nil {
		b.newest = make(map[uint64]int32)
	}
	hash := xxh3.Hash(e.Key())
	if i, ok := b.newest[hash]; ok {
		if old := At(b.run[b.slots[i].offset:]); bytes.Equal(old.Key(), e.Key()) {
			if len(old) == len(e) {
				copy(old, e)
				return
			}
			b.slots[i].superseded = true
		}
	}
	b.newest[hash] = int32(len(b.slots))
	b.slots = append(b.slots, slot{offset: uint32(len(b.run))})
	b.run = append(b.run, e...)
}

// Size is an upper bound of the bytes that AppendTo adds.
func (b *Batch) Size() int { return len(b.run) }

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
	if len(b.newest) > reusedBatchKeys {
		b.newest = nil
	}
	clear(b.newest)
	b.run, b.slots = b.run[:0], b.slots[:0]
}
