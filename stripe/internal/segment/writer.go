package segment

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/budget"
)

// A Writer is the write side of a segment, from its first byte until all of it
// is durable. Its exported methods take mu, and the others need it held unless
// they say otherwise.
type Writer struct {
	array  *array.Array
	memory *budget.Budget
	Seg    *Segment
	epochs []uint64 // of each slot's disk when writing began

	Fill      atomic.Int64 // bytes appended
	Unmapped  atomic.Int64 // runs that have been written, and neither mapped nor abandoned
	Accepting atomic.Bool  // the appender may send new writes here
	ForRuns   atomic.Bool  // it takes growing files, so on hard disks the appender says when to send

	// mu guards the rest. It is held while a stripe is encoded and its writes are
	// queued, but never while they are waited for.
	mu     sync.Mutex
	sealed bool
	open   *array.Buffer // the stripe being filled
	unsent []*fullStripe // whose data is yet to be sent
	held   []*fullStripe // whose parity is yet to be sent
	sent   []*WriteGroup
	cells  [][]byte // for the encoder
	staged staged
}

// A fullStripe stays in memory until its data and its parity are both written,
// so that it can be read whichever disks fail meanwhile.
type fullStripe struct {
	index        int
	data, parity *array.Buffer
	unwritten    atomic.Int32
}

// sendRun is how much data gathers for each disk before it is sent.
const sendRun = 512 << 10

// NewWriter makes seg writable.
func NewWriter(a *array.Array, memory *budget.Budget, seg *Segment) *Writer {
	f := &Writer{array: a, memory: memory, Seg: seg, epochs: make([]uint64, len(seg.Slots)), cells: make([][]byte, seg.Profile.Cells())}
	for i := range seg.Slots {
		f.epochs[i] = a.Epoch(seg.Slots[i].Chunk.Disk)
		empty := make(Checksums, seg.Profile.Geometry.TableBytes())
		seg.Slots[i].Table.Store(&empty)
	}
	seg.memory = map[int]*array.Buffer{}
	seg.Writer.Store(f)
	return f
}

// largestAppend bounds one Append, so that a commit never waits long for mu.
const largestAppend = 1 << 20

// Append stores the start of data, and returns where. It first pads until the
// offset equals fileOffset modulo alignment. Unless the range is empty or joins
// the caller's previous run, which ended at joinAt, it counts one more unmapped run.
func (f *Writer) Append(data []byte, alignment, fileOffset, joinAt int64) byterange.Range {
	f.mu.Lock()
	defer f.mu.Unlock()
	if alignment > 1 {
		gap := (fileOffset%alignment - f.Fill.Load()%alignment + alignment) % alignment
		f.pad(min(gap, f.room()))
	}
	from, n := f.Fill.Load(), min(int64(len(data)), f.room(), largestAppend)
	if n > 0 {
		if from != joinAt {
			f.Unmapped.Add(1)
		}
		f.copyIn(data[:n])
	}
	if f.room() == 0 {
		f.Accepting.Store(false)
	}
	return byterange.Range{From: from, To: from + n}
}

// Room is how many more bytes the segment takes.
func (f *Writer) Room() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.room()
}

// Seal ends the segment, and sends all that is left of it.
func (f *Writer) Seal() {
	f.Accepting.Store(false)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.seal()
}

func (f *Writer) room() int64 {
	if f.sealed {
		return 0
	}
	return f.Seg.Profile.SegmentBytes - f.Fill.Load()
}

// copyIn copies data, which must fit, into stripes.
func (f *Writer) copyIn(data []byte) {
	for len(data) > 0 {
		n := copy(f.space(), data)
		data = data[n:]
		f.advance(n)
	}
}

// pad appends n zeros.
func (f *Writer) pad(n int64) {
	for n > 0 {
		space := f.space()
		space = space[:min(n, int64(len(space)))]
		clear(space)
		n -= int64(len(space))
		f.advance(len(space))
	}
}

// space is what is left of the open stripe.
func (f *Writer) space() []byte {
	size := f.Seg.Profile.StripeBytes
	if f.open == nil {
		f.open = array.NewBuffer(int(size))
		f.Seg.mu.Lock()
		f.Seg.memory[int(f.Seg.Stripes.Load())] = f.open
		f.Seg.mu.Unlock()
	}
	return f.open.Bytes()[f.Fill.Load()%size : size]
}

func (f *Writer) advance(n int) {
	if f.Fill.Add(int64(n))%f.Seg.Profile.StripeBytes == 0 {
		f.closeStripe()
	}
}

// closeStripe encodes and checksums the open stripe, which is full, while its
// bytes are in the processor's cache.
func (f *Writer) closeStripe() {
	p := f.Seg.Profile
	stripe := &fullStripe{index: int(f.Seg.Stripes.Load()), data: f.open, parity: array.NewBuffer(max(len(p.Parity), 1) * p.Cell)}
	stripe.unwritten.Store(2)
	f.open = nil
	for i, cell := range f.Seg.Order {
		f.cells[cell] = stripe.data.Bytes()[i*p.Cell : (i+1)*p.Cell]
	}
	for i, cell := range p.Parity {
		f.cells[cell] = stripe.parity.Bytes()[i*p.Cell : (i+1)*p.Cell]
	}
	if len(p.Parity) > 0 {
		p.Code.Encoder().Run(f.cells)
	}
	for cell, data := range f.cells {
		slot, offset := p.Geometry.Place(stripe.index, cell)
		f.Seg.Slots[slot].Table.Load().Record(offset, data)
	}
	f.Seg.Stripes.Add(1)
	f.unsent, f.held = append(f.unsent, stripe), append(f.held, stripe)

	// Data and parity lie apart in a chunk, and a hard disk would seek between them
	// for each stripe. So there parity is held back until the band is full, as far as
	// memory allows. If the band has lanes, so is the data.
	how := budget.GatheringFor(f.array.Rotational(), p.Geometry.Laned())
	crowded := f.memory.Filled(p.DiskBytes(), how)
	switch {
	case stripe.index+1 == p.Geometry.Stripes():
		f.seal()
	case (stripe.index+1)%p.Geometry.Band() == 0:
		f.send(true, nil)
	case f.ForRuns.Load() && how != budget.Briefly:
	case crowded:
		f.send(true, nil)
	case how != budget.WholeBands && len(f.unsent)*p.Rows*p.Cell >= sendRun:
		f.send(how == budget.Briefly || !p.Geometry.Mixed(), nil)
	}
}

// send issues the data that has gathered, the parity too if asked, and extra.
func (f *Writer) send(withParity bool, extra []Transfer) {
	p := f.Seg.Profile
	transfers := slices.Grow(extra, len(f.unsent)*len(f.Seg.Order)+len(f.held)*len(p.Parity))
	place := func(stripe *fullStripe, buffer *array.Buffer, cells []int) {
		for i, cell := range cells {
			// A chunk that has missed one write is rewritten whole in any case.
			if slot, offset := p.Geometry.Place(stripe.index, cell); !f.Seg.Slots[slot].Missing.Load() {
				transfers = append(transfers, Transfer{Slot: slot, Offset: offset, Data: buffer.Bytes()[i*p.Cell : (i+1)*p.Cell], Buffer: buffer})
			}
		}
	}
	carried := f.unsent
	for _, stripe := range f.unsent {
		place(stripe, stripe.data, f.Seg.Order)
	}
	f.unsent = nil
	if withParity {
		for _, stripe := range f.held {
			place(stripe, stripe.parity, p.Parity)
		}
		f.memory.Sent(int64(len(f.held)) * p.DiskBytes())
		carried, f.held = append(carried, f.held...), nil
	}
	if len(carried) == 0 && len(transfers) == 0 {
		return
	}
	writes := WriteAll(f.array, transfers, f.Seg.ChunkOf, array.Ahead, f.missed, func() {
		for _, stripe := range carried {
			f.written(stripe)
		}
	})
	f.sent = append(slices.DeleteFunc(f.sent, (*WriteGroup).finished), writes)
}

// missed notes a write that a slot did not take. It needs no lock.
func (f *Writer) missed(slot int) { f.Seg.Slots[slot].Missing.Store(true) }

// written notes that one half of a stripe is on the disks. It needs no lock.
func (f *Writer) written(stripe *fullStripe) {
	if stripe.unwritten.Add(-1) > 0 {
		return
	}
	f.Seg.mu.Lock()
	delete(f.Seg.memory, stripe.index)
	f.Seg.mu.Unlock()
	stripe.data.Release()
	stripe.parity.Release()
	f.memory.Stored(f.Seg.Profile.DiskBytes())
}

// seal ends the segment: it pads the open stripe, and sends all that is left
// together with the checksum tables.
func (f *Writer) seal() {
	if f.open != nil {
		// This seals by itself if the stripe is the last.
		f.pad(int64(len(f.space())))
	}
	if f.sealed {
		return
	}
	f.sealed = true
	for i := range f.Seg.Slots {
		f.Seg.Slots[i].Hash = f.Seg.Slots[i].Table.Load().Hash()
	}
	tables := f.Seg.tablesBuffer()
	defer tables.Release()
	var trailers []Transfer
	for i := range f.Seg.Slots {
		if !f.Seg.Slots[i].Missing.Load() {
			trailers = f.Seg.appendTrailer(trailers, i, tables)
		}
	}
	f.send(true, trailers)
}

// Truncate makes a reopened segment go on after so many stripes.
func (f *Writer) Truncate(stripes int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dropOpen()
	f.Seg.Stripes.Store(int64(stripes))
	f.Fill.Store(int64(stripes) * f.Seg.Profile.StripeBytes)
	f.staged = staged{}
}

func (f *Writer) dropOpen() {
	if f.open == nil {
		return
	}
	f.Seg.mu.Lock()
	delete(f.Seg.memory, int(f.Seg.Stripes.Load()))
	f.Seg.mu.Unlock()
	f.open.Release()
	f.open = nil
}

// Discard gives up whatever has not been sent.
func (f *Writer) Discard() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.sealed = true
	f.dropOpen()
	f.memory.Sent(int64(len(f.held)) * f.Seg.Profile.DiskBytes())
	for _, stripe := range append(f.unsent, f.held...) {
		f.written(stripe)
	}
	f.unsent, f.held = nil, nil
}
