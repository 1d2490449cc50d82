package array

import (
	"fmt"
	"math/bits"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	maxPooledSize = 32 << 20
	// Sizes run 4, 8, 12, 16, 24, 32, 48 KiB and so on up to maxPooledSize.
	sizeClasses = 26
	hugePage    = 2 << 20
	// O_DIRECT pins a huge page in one step. Smaller buffers gain little, and
	// each of their classes would keep a huge page resident.
	minHugeSize = 256 << 10
	// More than this stays resident only while it is being reused. Hard disks
	// release a whole segment's buffers at once, and need as many again.
	idleLimit  = 64 << 20
	idlePeriod = 3 * time.Second
)

// Buffer is reference-counted memory outside the Go heap, aligned for direct
// I/O.
type Buffer struct {
	memory []byte
	size   int
	refs   atomic.Int32
}

// sizeClass holds the idle buffers of one size.
type sizeClass struct {
	warm     []*Buffer // still resident
	cold     []*Buffer // addresses only: the system has their pages
	lastUsed uint64
}

type bufferPool struct {
	mu       sync.Mutex
	classes  [sizeClasses]sizeClass
	clock    uint64
	idle     int64
	unneeded int64 // the least that has been idle in this period
	watched  bool  // a period is running
	inUse    atomic.Int64
	peak     int64 // of inUse
}

var buffers bufferPool

// NewBuffer returns size bytes with one reference. They are not zeroed.
func NewBuffer(size int) *Buffer {
	var b *Buffer
	switch {
	case size < 0:
		panic("array: buffer of negative size")
	case size > maxPooledSize:
		b = &Buffer{memory: mapMemory(size)}
	default:
		var resident bool
		if b, resident = buffers.get(size); !resident && size >= minHugeSize {
			// Left to a direct transfer, the faults would let the next one overtake it.
			_ = unix.Madvise(b.memory[:size], unix.MADV_POPULATE_WRITE) // Only advice, and from Linux 5.14.
		}
	}
	b.size = size
	b.refs.Store(1)
	buffers.inUse.Add(int64(len(b.memory)))
	return b
}

// Bytes returns the memory, which is valid until the last Release.
func (b *Buffer) Bytes() []byte { return b.memory[:b.size:b.size] }

// Retain adds a reference.
func (b *Buffer) Retain() {
	if b.refs.Add(1) <= 1 {
		panic("array: buffer retained after its last release")
	}
}

// Release drops a reference.
func (b *Buffer) Release() {
	switch left := b.refs.Add(-1); {
	case left > 0:
		return
	case left < 0:
		panic("array: buffer released twice")
	}
	buffers.inUse.Add(-int64(len(b.memory)))
	if len(b.memory) > maxPooledSize {
		_ = unix.Munmap(b.memory) // Fails only for memory that is not mapped.
		return
	}
	buffers.put(b)
}

// BufferBytesInUse returns the memory of all buffers not yet released.
func BufferBytesInUse() int64 { return buffers.inUse.Load() }

// classOf returns the smallest class that holds size, and its size.
func classOf(size int) (class, capacity int) {
	blocks := max(1, (size+BlockSize-1)/BlockSize)
	if blocks <= 2 {
		return blocks - 1, blocks * BlockSize
	}
	power := bits.Len(uint(blocks - 1))
	if between := 3 << (power - 2); blocks <= between {
		return 2*power - 2, between * BlockSize
	}
	return 2*power - 1, BlockSize << power
}

func (p *bufferPool) get(size int) (b *Buffer, resident bool) {
	index, capacity := classOf(size)
	p.mu.Lock()
	defer p.mu.Unlock()
	class := &p.classes[index]
	p.clock++
	class.lastUsed = p.clock
	p.peak = max(p.peak, p.inUse.Load()+int64(capacity))
	if len(class.warm) > 0 {
		p.idle -= int64(capacity)
		p.unneeded = min(p.unneeded, p.idle)
		return pop(&class.warm), true
	}
	if len(class.cold) == 0 {
		class.cold = carveSlab(class.cold, capacity)
	}
	return pop(&class.cold), false
}

func (p *bufferPool) put(b *Buffer) {
	index, _ := classOf(len(b.memory))
	p.mu.Lock()
	defer p.mu.Unlock()
	p.classes[index].warm = append(p.classes[index].warm, b)
	p.idle += int64(len(b.memory))
	p.trim(p.peak - p.inUse.Load())
	p.watch()
}

// watch gives back, after a period, what no one has needed during it.
func (p *bufferPool) watch() {
	if p.watched || p.idle <= idleLimit {
		return
	}
	p.watched, p.unneeded = true, p.idle
	time.AfterFunc(idlePeriod, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.trim(p.idle - p.unneeded)
		p.watched = false
		p.watch()
	})
}

// trim gives back idle pages beyond both keep and the limit, first those of the
// size that was wanted longest ago.
func (p *bufferPool) trim(keep int64) {
	for p.idle > max(keep, idleLimit) {
		var stalest *sizeClass
		for i := range p.classes {
			if c := &p.classes[i]; len(c.warm) > 0 && (stalest == nil || c.lastUsed < stalest.lastUsed) {
				stalest = c
			}
		}
		b := pop(&stalest.warm)
		stalest.cold = append(stalest.cold, b)
		p.idle -= int64(len(b.memory))
		discardPages(b.memory)
	}
}

// discardPages frees the pages wholly inside memory. Where pages are larger
// than blocks, the kernel would round the length up into a neighbour.
func discardPages(memory []byte) {
	page := unix.Getpagesize()
	if skip := misalignment(memory, page); skip+page <= len(memory) {
		whole := memory[skip:]
		_ = unix.Madvise(whole[:len(whole)/page*page], unix.MADV_DONTNEED) // Only advice.
	}
}

func pop(stack *[]*Buffer) *Buffer {
	last := len(*stack) - 1
	b := (*stack)[last]
	*stack = (*stack)[:last]
	return b
}

// carveSlab maps whole huge pages and divides them into buffers.
func carveSlab(into []*Buffer, capacity int) []*Buffer {
	size := capacity
	for size%hugePage != 0 {
		size *= 2
	}
	slab := mapMemory(size + hugePage)
	slab = slab[misalignment(slab, hugePage):][:size]
	advice := unix.MADV_NOHUGEPAGE
	if capacity >= minHugeSize {
		advice = unix.MADV_HUGEPAGE
	}
	_ = unix.Madvise(slab, advice) // A kernel without huge pages refuses.
	for end := size; end > 0; end -= capacity {
		into = append(into, &Buffer{memory: slab[end-capacity : end : end]})
	}
	return into
}

func mapMemory(size int) []byte {
	memory, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		panic(fmt.Sprintf("array: out of memory for a buffer of %d bytes: %v", size, err))
	}
	return memory
}

// misalignment returns the distance from the start of b to the next multiple
// of align, a power of two.
func misalignment(b []byte, align int) int {
	return int(-uintptr(unsafe.Pointer(unsafe.SliceData(b))) & uintptr(align-1))
}
