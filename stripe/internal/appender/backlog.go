package appender

import (
	"slices"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/stripe/internal/extent"
)

// A piece is a copy of stored bytes, which spares reading them back to move them.
type piece struct {
	stored     extent.Run
	fileOffset int64
	data       []byte
	buffer     *array.Buffer // that data lies in
}

// A backlog has the bytes that are in the interim segment, on their way to one
// head. To drop it loses nothing: the bytes then stay where they are.
type backlog struct {
	pieces []piece
	bytes  int64
	added  time.Time

	buffer *array.Buffer // being filled
	free   []byte        // what is left of it
}

const backlogBuffer = 64 << 10

// add copies data, whose stored range is at.
func (b *backlog) add(at extent.Run, fileOffset int64, data []byte) {
	b.bytes += int64(len(data))
	for len(data) > 0 {
		if len(b.free) == 0 {
			b.dropBuffer()
			b.buffer = array.NewBuffer(backlogBuffer)
			b.free = b.buffer.Bytes()
		}
		n := copy(b.free, data)
		at.To = at.From + int64(n)
		b.buffer.Retain()
		b.pieces = append(b.pieces, piece{stored: at, fileOffset: fileOffset, data: b.free[:n], buffer: b.buffer})
		b.free, data, at.From, fileOffset = b.free[n:], data[n:], at.To, fileOffset+int64(n)
	}
}

// take removes so many bytes from the front. The caller releases each piece's buffer.
func (b *backlog) take(bytes int64) (taken []piece) {
	b.bytes -= bytes
	whole := 0
	for ; whole < len(b.pieces) && int64(len(b.pieces[whole].data)) <= bytes; whole++ {
		bytes -= int64(len(b.pieces[whole].data))
	}
	taken = slices.Clone(b.pieces[:whole])
	if b.pieces = slices.Delete(b.pieces, 0, whole); bytes > 0 {
		front, rest := b.pieces[0], &b.pieces[0]
		front.data, front.stored.To = front.data[:bytes], front.stored.From+bytes
		rest.data, rest.stored.From, rest.fileOffset = rest.data[bytes:], front.stored.To, rest.fileOffset+bytes
		front.buffer.Retain()
		taken = append(taken, front)
	}
	if b.bytes == 0 {
		b.dropBuffer()
	}
	return taken
}

func (b *backlog) dropBuffer() {
	if b.buffer != nil {
		b.buffer.Release()
	}
	b.buffer, b.free = nil, nil
}
