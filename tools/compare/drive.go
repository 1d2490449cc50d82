package main

import (
	"cmp"
	"slices"
	"sync"
	"time"
)

const (
	// readBuffer is how far a drive reads on while idle, and how much it keeps behind its head.
	readBuffer = 2 << 20
	// A write is acknowledged at once while the cache has room for it.
	writeCacheBytes    = 16 << 20
	writeCacheRequests = 256
	// patienceSeeks is how long a stream may keep a read waiting.
	patienceSeeks = 32
)

// mechanics are the speeds of a hard disk.
type mechanics struct {
	seek           time.Duration // to reach any sector: moving the arm, and waiting for the platter
	bytesPerSecond float64
}

// hardDisk is a drive of 7,200 rpm. Slowing it lets a small machine keep up with six.
func hardDisk(slowdown int) mechanics {
	return mechanics{8 * time.Millisecond * time.Duration(slowdown), 200e6 / float64(slowdown)}
}

func (m mechanics) transfer(bytes int64) time.Duration {
	return time.Duration(float64(bytes) / m.bytesPerSecond * float64(time.Second))
}

// A head is the position of a drive, and what its read buffer holds.
type head struct {
	mechanics
	at        int64
	buffered  int64 // the buffer holds the bytes from here to at
	readsOnTo int64
	busyUntil time.Time
}

// serve returns when a request is done. It counts from the end of the last one
// and not from the clock, so that waking late does not slow the drive.
func (h *head) serve(r *request) time.Time {
	if idle := r.arrived.Sub(h.busyUntil); idle > 0 {
		h.at += min(max(h.readsOnTo-h.at, 0), int64(min(idle, time.Hour).Seconds()*h.bytesPerSecond))
		h.busyUntil = r.arrived
	}
	from, end := r.offset, r.offset+r.length
	if h.holds(r) {
		from, end = h.at, max(end, h.at)
	}
	if gap := h.transfer(from - h.at); from >= h.at && gap < h.seek {
		h.busyUntil = h.busyUntil.Add(gap)
	} else {
		h.busyUntil, h.buffered = h.busyUntil.Add(h.seek), from
	}
	h.busyUntil, h.at, h.readsOnTo = h.busyUntil.Add(h.transfer(end-from)), end, r.offset+r.length+readBuffer
	if r.write {
		h.buffered, h.readsOnTo = end, end
	}
	return h.busyUntil
}

// holds reports whether a request is a read that starts in the buffer.
func (h *head) holds(r *request) bool {
	return !r.write && r.offset >= max(h.buffered, h.at-readBuffer) && r.offset <= h.at
}

type request struct {
	write          bool
	offset, length int64
	arrived        time.Time
	done           bool
}

// A drive takes the time that a hard disk would. It stores nothing.
type drive struct {
	mu         sync.Mutex
	changed    sync.Cond
	head       head
	queue      []*request // in order of arrival, with the one being served
	turnedBack time.Time

	cachedBytes, cachedRequests int64
}

func newDrive(m mechanics) *drive {
	d := &drive{head: head{mechanics: m}}
	d.changed.L = &d.mu
	return d
}

func (d *drive) read(offset, length int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.await(d.submit(&request{offset: offset, length: length}))
}

func (d *drive) write(offset, length int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for d.cachedBytes >= writeCacheBytes || d.cachedRequests >= writeCacheRequests {
		d.changed.Wait()
	}
	d.cachedBytes, d.cachedRequests = d.cachedBytes+length, d.cachedRequests+1
	d.submit(&request{write: true, offset: offset, length: length})
}

// flush waits for the writes that have been acknowledged.
func (d *drive) flush() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, r := range slices.Clone(d.queue) {
		if r.write {
			d.await(r)
		}
	}
}

func (d *drive) await(r *request) {
	for !r.done {
		d.changed.Wait()
	}
}

func (d *drive) submit(r *request) *request {
	r.arrived = time.Now()
	if d.queue = append(d.queue, r); len(d.queue) == 1 {
		go d.drain()
	}
	return r
}

func (d *drive) drain() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for len(d.queue) > 0 {
		r := d.next()
		until := d.head.serve(r)
		d.mu.Unlock()
		time.Sleep(time.Until(until))
		d.mu.Lock()
		if r.done = true; r.write {
			d.cachedBytes, d.cachedRequests = d.cachedBytes-r.length, d.cachedRequests-1
		}
		d.queue = slices.DeleteFunc(d.queue, func(r *request) bool { return r.done })
		d.changed.Broadcast()
	}
}

// next sweeps upwards, and then starts again from the lowest request.
func (d *drive) next() *request {
	patience := patienceSeeks * d.head.seek
	oldestRead := slices.IndexFunc(d.queue, func(r *request) bool { return !r.write })
	if oldestRead >= 0 && min(time.Since(d.queue[oldestRead].arrived), time.Since(d.turnedBack)) > patience {
		d.turnedBack = time.Now()
		return d.queue[oldestRead]
	}
	sweep := func(r *request) int {
		if r.offset >= d.head.at || d.head.holds(r) {
			return 0
		}
		return 1
	}
	return slices.MinFunc(d.queue, func(a, b *request) int {
		return cmp.Or(sweep(a)-sweep(b), cmp.Compare(a.offset, b.offset))
	})
}
