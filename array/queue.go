package array

import (
	"bytes"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

const never = time.Duration(math.MaxInt64)

// backdating is a queue's time when it is made, so that a time of zero is long ago.
const backdating = time.Hour

// queue drives one device for one spell of service. Its times count from its
// own start.
type queue struct {
	array  *Array
	disk   *disk
	dev    Device
	info   DeviceInfo // Grow changes its Size, under both Array.turn and mu
	tuning tuning
	origin time.Time
	// released is closed once the queue has stopped, all its system calls have
	// returned, and the device is closed.
	released chan struct{}

	backlog atomic.Int64 // bytes
	load    atomic.Int64 // cost of all that is outstanding
	pace    atomic.Int64 // recent time for one unit of cost
	stallAt atomic.Int64 // when silence becomes unusual; never while idle
	probed  atomic.Int64 // when the labels last proved readable

	gauge gauge

	awaitedUntil atomic.Pointer[time.Time] // set while it is silent, and callers wait for it

	mu      sync.Mutex
	stopped bool

	elevators   [classes]elevator
	flushes     []*Request
	head        int64
	aheadPassed int
	lastStart   time.Duration
	lastEnd     [classes]time.Duration
	alarm       *time.Timer
	alarmAt     time.Duration

	calls    []*call // one for each worker
	wake     sync.Cond
	workers  int
	sleepers int
	roused   int // woken, and not yet running

	inFlight     [classes]int
	flushing     bool // one at a time: of two at once, only one would hear of an error
	flightCost   int64
	writes       uint64 // completed
	flushed      uint64 // how many of those a flush has covered
	lastProgress time.Duration
	lastPause    pause
	awakeBy      time.Duration // set while it may be spinning up
	watchdog     *time.Timer
	watchdogAt   time.Duration
}

func newQueue(a *Array, d *disk, dev Device) *queue {
	info := dev.Info()
	q := &queue{
		array: a, disk: d, dev: dev, info: info, tuning: tuningFor(info.Rotational),
		origin:   time.Now().Add(-backdating),
		released: make(chan struct{}), alarmAt: never, watchdogAt: never,
	}
	q.wake.L = &q.mu
	q.gauge.size.Store(info.Size)
	q.pace.Store(int64(q.tuning.pace))
	q.stallAt.Store(int64(never))
	return q
}

func (q *queue) now() time.Duration { return time.Since(q.origin) }

// add queues a chain of requests, linked by newer.
func (q *queue) add(chain *Request) {
	now := q.now()
	q.mu.Lock()
	if q.stopped {
		q.mu.Unlock()
		for r := chain; r != nil; r = chain {
			chain = r.newer
			r.finish(ErrDiskGone)
		}
		return
	}
	var length, cost int64
	for r := chain; r != nil; r = chain {
		chain = r.newer
		for _, b := range r.Hold {
			b.Retain()
		}
		r.queued, r.cost, r.place = now, r.length, r.start
		if r.Leads && q.tuning.sweeps {
			r.place -= r.Offset + 1
		}
		if r.Op == Flush {
			q.flushes = append(q.flushes, r)
		} else if !q.elevators[r.Class].insert(r) {
			r.cost += callCost
		}
		length, cost = length+r.length, cost+r.cost
	}
	q.backlog.Add(length)
	q.load.Add(cost)
	q.rouse(now)
	q.mu.Unlock()
}

// start queues an operation by its offset on the device. It keeps data, which
// may be nil for a flush or a reservation, for as long as it needs it.
func (q *queue) start(op Op, off, length int64, data *Buffer) <-chan error {
	done := make(chan error, 1)
	r := &Request{Op: op, start: off, length: length, Done: func(err error) { done <- err }}
	if data != nil {
		r.Data, r.Hold = [][]byte{data.Bytes()[:length]}, []*Buffer{data}
	}
	q.add(r)
	return done
}

func (q *queue) read(off int64, n int) ([]byte, error) {
	buffer := NewBuffer(n)
	defer buffer.Release()
	if err := <-q.start(Read, off, int64(n), buffer); err != nil {
		return nil, err
	}
	return bytes.Clone(buffer.Bytes()), nil
}

func (q *queue) dirty() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.flushed < q.writes
}

// stop ends every outstanding request. The buffers of calls in flight stay
// held until those return.
func (q *queue) stop() {
	q.mu.Lock()
	if q.stopped {
		q.mu.Unlock()
		return
	}
	q.stopped = true
	waiting := q.flushes
	for i := range q.elevators {
		waiting = append(waiting, q.elevators[i].sorted...)
	}
	q.flushes, q.elevators = nil, [classes]elevator{}
	var abandoned []*Request
	for _, c := range q.calls {
		if c.active {
			abandoned, c.reqs = append(abandoned, c.reqs...), nil
		}
	}
	for _, timer := range []*time.Timer{q.alarm, q.watchdog} {
		if timer != nil {
			timer.Stop()
		}
	}
	if q.workers == 0 {
		go q.release()
	}
	q.wake.Broadcast()
	q.mu.Unlock()

	var holds []*Buffer
	for _, r := range waiting {
		holds = append(holds, r.Hold...)
	}
	for _, r := range append(abandoned, waiting...) {
		r.finish(ErrDiskGone)
	}
	for _, b := range holds {
		b.Release()
	}
}

func (q *queue) release() {
	if err := q.dev.Close(); err != nil {
		q.array.log.Warn("cannot close disk", "path", q.info.Path, "error", err)
	}
	close(q.released)
}

// awaitRelease reports whether the device is released within the limit.
func (q *queue) awaitRelease(limit time.Duration) bool {
	select {
	case <-q.released:
		return true
	default:
		if limit <= 0 {
			return false
		}
	}
	timer := time.NewTimer(limit)
	defer timer.Stop()
	select {
	case <-q.released:
		return true
	case <-timer.C:
		return false
	}
}
