package segment

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
)

// A Transfer carries one buffer to or from one place in a slot's chunk.
type Transfer struct {
	Slot   int
	Offset int64
	Data   []byte
	Buffer *array.Buffer // that Data lies in
	Tag    int           // the caller's own, to know a transfer again after sorting
}

// These keep a disk from being busy with one request for long.
const (
	LargestRead  = 2 << 20
	largestWrite = 512 << 10
)

// RequestsFor sorts transfers into disk order and joins neighbours. It calls
// each with every request, and the transfers that it carries.
func RequestsFor(transfers []Transfer, largest int64, each func(request *array.Request, carried []Transfer)) {
	slices.SortFunc(transfers, func(a, b Transfer) int {
		return cmp.Or(cmp.Compare(a.Slot, b.Slot), cmp.Compare(a.Offset, b.Offset))
	})
	data := make([][]byte, len(transfers))
	holds := make([]*array.Buffer, 0, len(transfers))
	for start := 0; start < len(transfers); {
		first, end, firstHold := transfers[start], start, len(holds)
		for next := first.Offset; end < len(transfers); end++ {
			t := transfers[end]
			if t.Slot != first.Slot || t.Offset != next || next-first.Offset >= largest {
				break
			}
			data[end] = t.Data
			if len(holds) == firstHold || holds[len(holds)-1] != t.Buffer {
				holds = append(holds, t.Buffer)
			}
			next += int64(len(t.Data))
		}
		each(&array.Request{Offset: first.Offset, Data: data[start:end:end], Hold: slices.Clip(holds[firstHold:])}, transfers[start:end])
		start = end
	}
}

// A WriteGroup is a set of writes that are waited for together.
type WriteGroup struct {
	remaining atomic.Int32
	Done      chan struct{}
}

func (g *WriteGroup) finished() bool {
	select {
	case <-g.Done:
		return true
	default:
		return false
	}
}

// WriteAll sends transfers to the chunks of their slots. failed hears of each
// slot that did not take a write, and then finished runs once. Neither may block.
func WriteAll(a *array.Array, transfers []Transfer, chunkOf func(slot int) array.Chunk, class array.Class, failed func(slot int), finished func()) *WriteGroup {
	group := &WriteGroup{Done: make(chan struct{})}
	step := func() {
		if group.remaining.Add(-1) == 0 {
			finished()
			close(group.Done)
		}
	}
	var requests []*array.Request
	RequestsFor(transfers, largestWrite, func(request *array.Request, carried []Transfer) {
		slot := carried[0].Slot
		request.Op, request.Class, request.Chunk = array.Write, class, chunkOf(slot)
		request.Done = func(err error) {
			if err != nil {
				failed(slot)
			}
			step()
		}
		requests = append(requests, request)
	})
	group.remaining.Store(int32(len(requests)) + 1)
	a.Submit(requests...)
	step()
	return group
}
