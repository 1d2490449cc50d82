package fs

import (
	"maps"
	"sync"
)

// holds counts the references that callers have to each inode, so that a file
// outlives its last name while it is in use. Holds are taken and files doomed
// only under the metadata lock, which orders the two.
type holds struct {
	mu     sync.Mutex
	counts map[uint64]uint64 // the top bit marks a file that lost its last name
	peak   int
}

const doomedBit = 1 << 63

func (h *holds) take(ino uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.counts == nil {
		h.counts = map[uint64]uint64{}
	}
	h.counts[ino]++
	h.peak = max(h.peak, len(h.counts))
}

// doom reports whether the file is held, and if so marks it for drop.
func (h *holds) doom(ino uint64) (held bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	count, held := h.counts[ino]
	if held {
		h.counts[ino] = count | doomedBit
	}
	return held
}

// drop reports whether it dropped the last hold on a doomed file.
func (h *holds) drop(ino, n uint64) (release bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	count := h.counts[ino]
	if count&^doomedBit > n {
		h.counts[ino] = count - n
		return false
	}
	delete(h.counts, ino)
	// A map keeps the memory of its largest size.
	if h.peak > 4096 && len(h.counts) < h.peak/8 {
		smaller := make(map[uint64]uint64, len(h.counts))
		maps.Copy(smaller, h.counts)
		h.counts, h.peak = smaller, len(smaller)
	}
	return count&doomedBit != 0
}

// dropAll returns the doomed files.
func (h *holds) dropAll() (release []uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for ino, count := range h.counts {
		if count&doomedBit != 0 {
			release = append(release, ino)
		}
	}
	h.counts, h.peak = nil, 0
	return release
}

// Forget drops n of the holds on a file. Lookup, Create, CreateUnnamed, Link
// and ReadDirPlus take one on each file that they return. A file with neither a
// name nor a hold is released.
func (f *FS) Forget(ino, n uint64) {
	if f.holds.drop(ino, n) && !f.advanceOrphan(ino) {
		f.reaper.enqueue(ino)
	}
}
