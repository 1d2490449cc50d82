package bench

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/ecfs/ecfs/array"
)

// A Clock turns a disk's I/O into time. Without a speed, it is the real clock.
type Clock struct {
	Key            string  `json:"key"`
	Name           string  `json:"name"`
	SeekSeconds    float64 `json:"seek_seconds,omitempty"`
	BytesPerSecond float64 `json:"bytes_per_second,omitempty"`
	ChunkBytes     int64   `json:"chunk_bytes"` // of the arrays that it times
}

func (c Clock) real() bool { return c.BytesPerSecond == 0 }

// A call is one read, write or flush that reached a disk.
type call struct {
	op             array.Op
	offset, length int64
	began, ended   time.Time
}

// A transfer is the part of a call that falls within one chunk of data.
type transfer struct {
	chunk          uint32
	offset, length int64
}

// Work is what a model disk does, in whole numbers so that no sum depends on its order.
type work struct{ seeks, bytes int64 }

// serve takes transfers in ascending order. Reaching a chunk takes a seek;
// within one, a gap is passed over where that is quicker.
func (c Clock) serve(transfers []transfer) (w work) {
	slices.SortFunc(transfers, func(a, b transfer) int { return cmp.Compare(a.offset, b.offset) })
	for i, t := range transfers {
		gap := int64(-1)
		if i > 0 && transfers[i-1].chunk == t.chunk {
			gap = t.offset - transfers[i-1].offset - transfers[i-1].length
		}
		if gap >= 0 && float64(gap) < c.SeekSeconds*c.BytesPerSecond {
			w.bytes += gap
		} else {
			w.seeks++
		}
		w.bytes += t.length
	}
	return w
}

func (c Clock) seconds(w work) float64 {
	return float64(w.seeks)*c.SeekSeconds + float64(w.bytes)/c.BytesPerSecond
}

// busyTime is how long at least one of the calls was under way.
func busyTime(calls []call) (busy time.Duration) {
	slices.SortFunc(calls, func(a, b call) int { return a.began.Compare(b.began) })
	var until time.Time
	for _, c := range calls {
		if c.began.After(until) {
			until = c.began
		}
		if c.ended.After(until) {
			busy, until = busy+c.ended.Sub(until), c.ended
		}
	}
	return busy
}

// A meter is a device that notes its calls.
type meter struct {
	array.Device

	mu    sync.Mutex
	calls []call
}

func lengthOf(bufs [][]byte) (length int64) {
	for _, b := range bufs {
		length += int64(len(b))
	}
	return length
}

func (m *meter) note(op array.Op, offset, length int64, began time.Time) {
	ended := time.Now()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.calls = append(m.calls, call{op, offset, length, began, ended})
}

// take returns the calls that have ended since it was last called.
func (m *meter) take() []call {
	m.mu.Lock()
	defer m.mu.Unlock()
	calls := m.calls
	m.calls = nil
	return calls
}

func (m *meter) ReadAt(bufs [][]byte, off int64) error {
	defer m.note(array.Read, off, lengthOf(bufs), time.Now())
	return m.Device.ReadAt(bufs, off)
}

func (m *meter) WriteAt(bufs [][]byte, off int64) error {
	defer m.note(array.Write, off, lengthOf(bufs), time.Now())
	return m.Device.WriteAt(bufs, off)
}

func (m *meter) Flush() error {
	defer m.note(array.Flush, 0, 0, time.Now())
	return m.Device.Flush()
}

// Close keeps the device, so that a lost disk can come back.
func (m *meter) Close() error { return nil }
