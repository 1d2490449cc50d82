package stripe

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
)

// A writeGroup is a set of writes that are waited for together.
type writeGroup struct {
	remaining atomic.Int32
	done      chan struct{}
}

func (g *writeGroup) finished() bool {
	select {
	case <-g.done:
		return true
	default:
		return false
	}
}

// writeAll sends transfers to the chunks of their slots. failed hears of each
// slot that did not take a write, and then finished runs once. Neither may block.
func (s *Store) writeAll(transfers []transfer, chunkOf func(slot int) array.Chunk, class array.Class, failed func(slot int), finished func()) *writeGroup {
	group := &writeGroup{done: make(chan struct{})}
	step := func() {
		if group.remaining.Add(-1) == 0 {
			finished()
			close(group.done)
		}
	}
	var requests []*array.Request
	requestsFor(transfers, largestWrite, func(request *array.Request, carried []transfer) {
		slot := carried[0].slot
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
	s.array.Submit(requests...)
	step()
	return group
}

func (seg *segment) chunkOf(slot int) array.Chunk { return seg.slots[slot].chunk }

// A chunkWriter fills chunks that no record relies on yet.
type chunkWriter struct {
	store  *Store
	chunks map[int]array.Chunk // by slot
	epochs map[int]uint64
	bytes  int64
	ended  bool // the tables have been sent
	failed atomic.Bool
}

func (s *Store) newChunkWriter(chunks map[int]array.Chunk) *chunkWriter {
	w := &chunkWriter{store: s, chunks: chunks, epochs: map[int]uint64{}}
	for slot, chunk := range chunks {
		w.epochs[slot] = s.array.Epoch(chunk.Disk)
	}
	return w
}

func (w *chunkWriter) write(transfers []transfer) *writeGroup {
	for _, t := range transfers {
		w.bytes += int64(len(t.data))
	}
	failed := func(int) { w.failed.Store(true) }
	return w.store.writeAll(transfers, func(slot int) array.Chunk { return w.chunks[slot] }, array.Background, failed, func() {})
}

// writeLast also ends each chunk with its tables, as seg has them. Sent apart,
// they would cost a busy hard disk two seeks.
func (w *chunkWriter) writeLast(transfers []transfer, seg *segment) *writeGroup {
	tables := seg.tablesBuffer()
	defer tables.Release()
	for slot := range w.chunks {
		transfers = seg.appendTrailer(transfers, slot, tables)
	}
	w.ended = true
	return w.write(transfers)
}

// finish ends the chunks if writeLast has not, and flushes. The other writes
// must be done.
func (w *chunkWriter) finish(seg *segment) error {
	if !w.ended {
		<-w.writeLast(nil, seg).done
	}
	var flushes []*array.Request
	for _, chunk := range w.chunks {
		flushes = append(flushes, &array.Request{Op: array.Flush, Class: array.Background, Chunk: chunk})
	}
	a := w.store.array
	err := errors.Join(a.Do(flushes...)...)
	for slot, chunk := range w.chunks {
		if err != nil || w.failed.Load() || !a.Online(chunk.Disk) || a.Epoch(chunk.Disk) != w.epochs[slot] {
			return fmt.Errorf("segment %d could not be written: %w", seg.id, array.ErrDiskGone)
		}
	}
	return nil
}
