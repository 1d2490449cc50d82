package stripe

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
)

// A filling is the write side of a segment, from its first byte until all of it
// is durable. Its methods need mu held, unless they say that they take it.
type filling struct {
	store  *Store
	seg    *segment
	epochs []uint64 // of each slot's disk when writing began

	fill     atomic.Int64 // bytes appended
	unmapped atomic.Int64 // runs that have been written, and neither mapped nor abandoned

	mu      sync.Mutex
	sealed  bool
	open    *array.Buffer // the stripe being filled
	unsent  []*fullStripe // whose data is yet to be sent
	held    []*fullStripe // whose parity is yet to be sent
	flights []*writeGroup
	cells   [][]byte // for the encoder
	staged  staged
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

func (s *Store) newFilling(seg *segment) *filling {
	f := &filling{store: s, seg: seg, epochs: make([]uint64, len(seg.slots)), cells: make([][]byte, seg.profile.cells())}
	for i := range seg.slots {
		f.epochs[i] = s.array.Epoch(seg.slots[i].chunk.Disk)
		empty := make(table, seg.profile.geometry.TableBytes())
		seg.slots[i].table.Store(&empty)
	}
	seg.memory = map[int]*array.Buffer{}
	seg.filling.Store(f)
	return f
}

func (f *filling) room() int64 {
	if f.sealed {
		return 0
	}
	return f.seg.profile.segmentBytes - f.fill.Load()
}

// append copies data, which must fit, into stripes.
func (f *filling) append(data []byte) {
	for len(data) > 0 {
		n := copy(f.space(), data)
		data = data[n:]
		f.advance(n)
	}
}

// pad appends n zeros.
func (f *filling) pad(n int64) {
	for n > 0 {
		space := f.space()
		space = space[:min(n, int64(len(space)))]
		clear(space)
		n -= int64(len(space))
		f.advance(len(space))
	}
}

// space is what is left of the open stripe.
func (f *filling) space() []byte {
	size := f.seg.profile.stripeBytes
	if f.open == nil {
		f.open = array.NewBuffer(int(size))
		f.seg.mu.Lock()
		f.seg.memory[int(f.seg.stripes.Load())] = f.open
		f.seg.mu.Unlock()
	}
	return f.open.Bytes()[f.fill.Load()%size : size]
}

func (f *filling) advance(n int) {
	if f.fill.Add(int64(n))%f.seg.profile.stripeBytes == 0 {
		f.closeStripe()
	}
}

// closeStripe encodes and checksums the open stripe, which is full, while its
// bytes are in the processor's cache.
func (f *filling) closeStripe() {
	p := f.seg.profile
	stripe := &fullStripe{index: int(f.seg.stripes.Load()), data: f.open, parity: array.NewBuffer(max(len(p.parity), 1) * p.cell)}
	stripe.unwritten.Store(2)
	f.open = nil
	for i, cell := range f.seg.order {
		f.cells[cell] = stripe.data.Bytes()[i*p.cell : (i+1)*p.cell]
	}
	for i, cell := range p.parity {
		f.cells[cell] = stripe.parity.Bytes()[i*p.cell : (i+1)*p.cell]
	}
	if len(p.parity) > 0 {
		p.code.Encoder().Run(f.cells)
	}
	for cell, data := range f.cells {
		slot, offset := p.geometry.Place(stripe.index, cell)
		f.seg.slots[slot].table.Load().record(offset, data)
	}
	f.seg.stripes.Add(1)
	f.unsent, f.held = append(f.unsent, stripe), append(f.held, stripe)

	// A hard disk would seek between data and parity, so parity waits.
	rotational := f.store.array.Rotational()
	crowded := f.store.memory.filled(p.diskBytes(), rotational)
	switch {
	case stripe.index+1 == p.geometry.Stripes():
		f.seal()
	case crowded:
		f.send(true, nil)
	case len(f.unsent)*p.rows*p.cell >= sendRun:
		f.send(!rotational, nil)
	}
}

// send issues the data that has gathered, the parity too if asked, and extra.
func (f *filling) send(withParity bool, extra []transfer) {
	p := f.seg.profile
	transfers := slices.Grow(extra, len(f.unsent)*len(f.seg.order)+len(f.held)*len(p.parity))
	place := func(stripe *fullStripe, buffer *array.Buffer, cells []int) {
		for i, cell := range cells {
			// A chunk that has missed one write is rewritten whole in any case.
			if slot, offset := p.geometry.Place(stripe.index, cell); !f.seg.slots[slot].missing.Load() {
				transfers = append(transfers, transfer{slot: slot, offset: offset, data: buffer.Bytes()[i*p.cell : (i+1)*p.cell], buffer: buffer})
			}
		}
	}
	carried := f.unsent
	for _, stripe := range f.unsent {
		place(stripe, stripe.data, f.seg.order)
	}
	f.unsent = nil
	if withParity {
		for _, stripe := range f.held {
			place(stripe, stripe.parity, p.parity)
		}
		f.store.memory.sent(int64(len(f.held)) * p.diskBytes())
		carried, f.held = append(carried, f.held...), nil
	}
	if len(carried) == 0 && len(transfers) == 0 {
		return
	}
	flight := f.store.writeAll(transfers, f.seg.chunkOf, array.Ahead, f.missed, func() {
		for _, stripe := range carried {
			f.written(stripe)
		}
	})
	f.flights = append(slices.DeleteFunc(f.flights, (*writeGroup).finished), flight)
}

// missed notes a write that a slot did not take. It needs no lock.
func (f *filling) missed(slot int) { f.seg.slots[slot].missing.Store(true) }

// written notes that one half of a stripe is on the disks. It needs no lock.
func (f *filling) written(stripe *fullStripe) {
	if stripe.unwritten.Add(-1) > 0 {
		return
	}
	f.seg.mu.Lock()
	delete(f.seg.memory, stripe.index)
	f.seg.mu.Unlock()
	stripe.data.Release()
	stripe.parity.Release()
	f.store.memory.stored(f.seg.profile.diskBytes())
}

// seal ends the segment: it pads the open stripe, and sends all that is left
// together with the checksum tables.
func (f *filling) seal() {
	if f.open != nil {
		// This seals by itself if the stripe is the last.
		f.pad(int64(len(f.space())))
	}
	if f.sealed {
		return
	}
	f.sealed = true
	for i := range f.seg.slots {
		f.seg.slots[i].hash = f.seg.slots[i].table.Load().hash()
	}
	tables := f.seg.tablesBuffer()
	defer tables.Release()
	var trailers []transfer
	for i := range f.seg.slots {
		if !f.seg.slots[i].missing.Load() {
			trailers = f.seg.appendTrailer(trailers, i, tables)
		}
	}
	f.send(true, trailers)
}

// truncate makes a reopened segment go on after so many stripes. It takes mu.
func (f *filling) truncate(stripes int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dropOpen()
	f.seg.stripes.Store(int64(stripes))
	f.fill.Store(int64(stripes) * f.seg.profile.stripeBytes)
	f.staged = staged{}
}

func (f *filling) dropOpen() {
	if f.open == nil {
		return
	}
	f.seg.mu.Lock()
	delete(f.seg.memory, int(f.seg.stripes.Load()))
	f.seg.mu.Unlock()
	f.open.Release()
	f.open = nil
}

// discard gives up whatever has not been sent. It takes mu.
func (f *filling) discard() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.sealed = true
	f.dropOpen()
	f.store.memory.sent(int64(len(f.held)) * f.seg.profile.diskBytes())
	for _, stripe := range append(f.unsent, f.held...) {
		f.written(stripe)
	}
	f.unsent, f.held = nil, nil
}
