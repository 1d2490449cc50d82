package segment

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
)

// A ChunkWriter fills chunks that no record relies on yet.
type ChunkWriter struct {
	array  *array.Array
	chunks map[int]array.Chunk // by slot
	epochs map[int]uint64
	Bytes  int64
	ended  bool // the tables have been sent
	failed atomic.Bool
}

func NewChunkWriter(a *array.Array, chunks map[int]array.Chunk) *ChunkWriter {
	w := &ChunkWriter{array: a, chunks: chunks, epochs: map[int]uint64{}}
	for slot, chunk := range chunks {
		w.epochs[slot] = a.Epoch(chunk.Disk)
	}
	return w
}

func (w *ChunkWriter) Write(transfers []Transfer) *WriteGroup {
	for _, t := range transfers {
		w.Bytes += int64(len(t.Data))
	}
	failed := func(int) { w.failed.Store(true) }
	return WriteAll(w.array, transfers, func(slot int) array.Chunk { return w.chunks[slot] }, array.Background, failed, func() {})
}

// WriteLast also ends each chunk with its tables, as seg has them. Sent apart,
// they would cost a busy hard disk two seeks.
func (w *ChunkWriter) WriteLast(transfers []Transfer, seg *Segment) *WriteGroup {
	tables := seg.tablesBuffer()
	defer tables.Release()
	for slot := range w.chunks {
		transfers = seg.appendTrailer(transfers, slot, tables)
	}
	w.ended = true
	return w.Write(transfers)
}

// Finish ends the chunks if WriteLast has not, and flushes. The other writes
// must be done.
func (w *ChunkWriter) Finish(seg *Segment) error {
	if !w.ended {
		<-w.WriteLast(nil, seg).Done
	}
	var flushes []*array.Request
	for _, chunk := range w.chunks {
		flushes = append(flushes, &array.Request{Op: array.Flush, Class: array.Background, Chunk: chunk})
	}
	a := w.array
	err := errors.Join(a.Do(flushes...)...)
	for slot, chunk := range w.chunks {
		if err != nil || w.failed.Load() || !a.Online(chunk.Disk) || a.Epoch(chunk.Disk) != w.epochs[slot] {
			return fmt.Errorf("segment %d could not be written: %w", seg.ID, array.ErrDiskGone)
		}
	}
	return nil
}
