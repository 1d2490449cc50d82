package stripe

import (
	"cmp"
	"slices"

	"github.com/ecfs/ecfs/array"
)

// A transfer moves one buffer to or from one place in a slot's chunk.
type transfer struct {
	slot   int
	offset int64
	data   []byte
	buffer *array.Buffer // that data lies in
	piece  *piece        // for a read
}

// These keep a disk from being busy with one request for long.
const (
	largestRead  = 2 << 20
	largestWrite = 512 << 10
)

// requestsFor sorts transfers into disk order and joins neighbours. It calls
// each with every request, and the transfers that it carries.
func requestsFor(transfers []transfer, largest int64, each func(request *array.Request, carried []transfer)) {
	slices.SortFunc(transfers, func(a, b transfer) int {
		return cmp.Or(cmp.Compare(a.slot, b.slot), cmp.Compare(a.offset, b.offset))
	})
	data := make([][]byte, len(transfers))
	holds := make([]*array.Buffer, 0, len(transfers))
	for start := 0; start < len(transfers); {
		first, end, firstHold := transfers[start], start, len(holds)
		for next := first.offset; end < len(transfers); end++ {
			t := transfers[end]
			if t.slot != first.slot || t.offset != next || next-first.offset >= largest {
				break
			}
			data[end] = t.data
			if len(holds) == firstHold || holds[len(holds)-1] != t.buffer {
				holds = append(holds, t.buffer)
			}
			next += int64(len(t.data))
		}
		each(&array.Request{Offset: first.offset, Data: data[start:end:end], Hold: slices.Clip(holds[firstHold:])}, transfers[start:end])
		start = end
	}
}
