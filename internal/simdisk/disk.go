package simdisk

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/ecfs/ecfs/array"
)

const (
	blockSize  = array.BlockSize
	sectorSize = 512
)

// block is never changed once stored, so clones share it. Nil is all zeros.
type block [blockSize]byte

var zeros block

// Counters count the calls that reached a disk.
type Counters struct {
	Reads, Writes, Flushes  int64
	ReadBytes, WrittenBytes int64
	Seeks                   int64 // transfers that did not start where the last ended
}

// Disk is one simulated drive, with a volatile write cache.
type Disk struct {
	shelf *Shelf
	index int
	size  int64

	// Under shelf.mu.
	path      string
	blocks    map[int64]*block   // what a read sees, by block number
	unflushed map[int64][]*block // each earlier content since the last flush
	bad       map[int64]bool
	boot      int // devices of an earlier boot are dead
	handles   int
	counters  Counters
	readTime  time.Duration // that its head spent on reads

	pulled, hung, ignoresFlush, failsWrites bool
	protected                               bool
	lose, misdirect                         int

	delay          time.Duration
	seek           time.Duration
	bytesPerSecond int64
	head           int64
	busyUntil      time.Time
	slowness
	discarding
}

func (d *Disk) locked(change func()) {
	d.shelf.mu.Lock()
	defer d.shelf.mu.Unlock()
	change()
}

// Device opens the disk.
func (d *Disk) Device() (dev array.Device) {
	d.locked(func() { dev = d.open() })
	return dev
}

// OpenDevices returns how many of the disk's devices have not been closed.
func (d *Disk) OpenDevices() (n int) {
	d.locked(func() { n = d.handles })
	return n
}

// Path returns the disk's name.
func (d *Disk) Path() (path string) {
	d.locked(func() { path = d.path })
	return path
}

// Rename gives the disk another name.
func (d *Disk) Rename(path string) { d.locked(func() { d.path = path }) }

// Counters returns the disk's counters.
func (d *Disk) Counters() (c Counters) {
	d.locked(func() { c = d.counters })
	return c
}

// Pull disconnects the disk. Every call fails, hung ones too, and each
// unflushed sector is kept or lost by chance.
func (d *Disk) Pull() {
	d.locked(func() {
		d.loseCache()
		d.pulled, d.hung, d.silentUntil = true, false, time.Time{}
		d.boot++
		d.shelf.changed.Broadcast()
	})
}

// Plug ends a Pull, a Hang or FailWrites. Hung calls go on, and take effect;
// devices opened before a Pull stay dead.
func (d *Disk) Plug() {
	d.locked(func() {
		d.pulled, d.hung, d.failsWrites = false, false, false
		d.shelf.changed.Broadcast()
	})
}

// Hang makes every call wait until Plug, Pull or a power cut.
func (d *Disk) Hang() { d.locked(func() { d.hung = true }) }

// FailWrites makes writes and flushes fail, while reads go on, until Plug.
func (d *Disk) FailWrites() { d.locked(func() { d.failsWrites = true }) }

// Slow adds a delay to every call. Zero ends it.
func (d *Disk) Slow(delay time.Duration) { d.locked(func() { d.delay = delay }) }

// Spin makes it a hard disk, which serves one transfer at a time, and passes
// over a gap where that is quicker than a seek. Devices opened from now on say
// that they are rotational.
func (d *Disk) Spin(bytesPerSecond int64, seek time.Duration) {
	d.locked(func() { d.bytesPerSecond, d.seek = bytesPerSecond, seek })
}

// IgnoreFlush says whether flushes succeed without doing anything.
func (d *Disk) IgnoreFlush(ignore bool) { d.locked(func() { d.ignoresFlush = ignore }) }

// LoseWrites makes the next n writes succeed without doing anything.
func (d *Disk) LoseWrites(n int) { d.locked(func() { d.lose = n }) }

// MisdirectWrites makes the next n writes land on some other written block.
func (d *Disk) MisdirectWrites(n int) { d.locked(func() { d.misdirect = n }) }

// Rot flips a bit in each of n blocks, chosen among those that are not all
// zeros, and returns their offsets.
func (d *Disk) Rot(n int) (offsets []int64) {
	d.locked(func() {
		offsets = d.chooseWritten(n)
		for _, off := range offsets {
			d.flip(off + d.shelf.random.Int64N(blockSize))
		}
	})
	return offsets
}

// RotAt flips a bit of the byte at off.
func (d *Disk) RotAt(off int64) { d.locked(func() { d.flip(off) }) }

// BadSectors makes n blocks unreadable until they are rewritten. It chooses
// them as Rot does.
func (d *Disk) BadSectors(n int) (offsets []int64) {
	d.locked(func() {
		offsets = d.chooseWritten(n)
		for _, off := range offsets {
			d.bad[off/blockSize] = true
		}
	})
	return offsets
}

// BadSectorAt makes the block around off unreadable until it is rewritten.
func (d *Disk) BadSectorAt(off int64) { d.locked(func() { d.bad[off/blockSize] = true }) }

// ChunkOffset returns where a chunk starts on its disk.
func ChunkOffset(a *array.Array, c array.Chunk) int64 { return 1<<20 + int64(c.Index)*a.ChunkSize() }

// Peek returns n bytes from off, whatever the faults, without counting.
func (d *Disk) Peek(off int64, n int) []byte {
	data := make([]byte, n)
	d.locked(func() { d.load(data, off) })
	return data
}

// Poke durably stores data at off, whatever the faults, without counting.
func (d *Disk) Poke(off int64, data []byte) { d.locked(func() { d.poke(off, data) }) }

// Clone adds a copy of the disk to its shelf, as dd would make.
func (d *Disk) Clone() (clone *Disk) {
	d.locked(func() {
		clone = d.shelf.add(d.size)
		path := clone.path
		d.copyTo(clone)
		clone.path = path
	})
	return clone
}

func (d *Disk) copyTo(clone *Disk) {
	clone.path, clone.blocks, clone.bad = d.path, maps.Clone(d.blocks), maps.Clone(d.bad)
	clone.bytesPerSecond, clone.seek = d.bytesPerSecond, d.seek
	for number, earlier := range d.unflushed {
		clone.unflushed[number] = slices.Clone(earlier)
	}
}

func (d *Disk) chooseWritten(n int) []int64 {
	offsets := slices.Sorted(maps.Keys(d.blocks))
	d.shelf.random.Shuffle(len(offsets), func(i, j int) { offsets[i], offsets[j] = offsets[j], offsets[i] })
	offsets = offsets[:min(n, len(offsets))]
	for i := range offsets {
		offsets[i] *= blockSize
	}
	return offsets
}

func (d *Disk) flip(off int64) {
	var b [1]byte
	d.load(b[:], off)
	b[0] ^= 1 << d.shelf.random.IntN(8)
	d.poke(off, b[:])
}

func orZeros(b *block) *block {
	if b == nil {
		return &zeros
	}
	return b
}

func (d *Disk) load(into []byte, off int64) {
	for len(into) > 0 {
		n := copy(into, orZeros(d.blocks[off/blockSize])[off%blockSize:])
		into, off = into[n:], off+int64(n)
	}
}

func (d *Disk) poke(off int64, data []byte) {
	for len(data) > 0 {
		changed := *orZeros(d.blocks[off/blockSize])
		n := copy(changed[off%blockSize:], data)
		d.set(off/blockSize, changed[:])
		delete(d.unflushed, off/blockSize)
		data, off = data[n:], off+int64(n)
	}
}

func (d *Disk) set(number int64, content []byte) {
	if bytes.Equal(content, zeros[:]) {
		delete(d.blocks, number)
	} else {
		d.blocks[number] = (*block)(bytes.Clone(content))
	}
}

// store writes whole blocks to the cache.
func (d *Disk) store(data []byte, off int64) {
	for content := range slices.Chunk(data, blockSize) {
		number := off / blockSize
		d.unflushed[number] = append(d.unflushed[number], d.blocks[number])
		d.set(number, content)
		delete(d.bad, number)
		off += blockSize
	}
}

// loseCache settles each unflushed sector on one of its contents since the
// last flush. Independent chances would hardly ever keep or lose a whole
// write, so those outcomes are drawn first.
func (d *Disk) loseCache() {
	random := d.shelf.random
	const keepAll, loseAll, byBlock, outcomes = 0, 1, 2, 4
	outcome := random.IntN(outcomes)
	for _, number := range slices.Sorted(maps.Keys(d.unflushed)) {
		contents := append(d.unflushed[number], d.blocks[number])
		switch outcome {
		case keepAll:
		case loseAll:
			d.set(number, orZeros(contents[0])[:])
		case byBlock:
			d.set(number, orZeros(contents[random.IntN(len(contents))])[:])
		default:
			var torn block
			for at := 0; at < blockSize; at += sectorSize {
				copy(torn[at:at+sectorSize], orZeros(contents[random.IntN(len(contents))])[at:])
			}
			d.set(number, torn[:])
		}
	}
	clear(d.unflushed)
}
