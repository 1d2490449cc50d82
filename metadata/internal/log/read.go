package log

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ecfs/ecfs/array"
)

const (
	// A late read is hedged after the disk's own patience, and these on top.
	hedgeFloor    = 100 * time.Millisecond
	hedgePerBlock = 100 * time.Microsecond
	// How long the search for the end waits for the last copies, once half have answered.
	stragglerWait = 2 * time.Second
)

// A window is a run of blocks, merged from the copies read so far.
type window struct {
	nonce uint64
	from  uint32
	data  []byte
	good  []bool
	seen  []bool // some disk returned bytes for it, good or not
}

func newWindow(nonce uint64, from, to uint32) *window {
	n := int(to - from)
	return &window{nonce: nonce, from: from, data: make([]byte, n*blockBytes), good: make([]bool, n), seen: make([]bool, n)}
}

func (w *window) to() uint32 { return w.from + uint32(len(w.good)) }

func (w *window) whole(from, to uint32) bool {
	return !slices.Contains(w.good[from-w.from:to-w.from], false)
}

// merge takes what is valid, and still lacking, of the blocks read at from.
func (w *window) merge(blocks []byte, from uint32) {
	for i := range uint32(len(blocks) / blockBytes) {
		at := from + i - w.from
		w.seen[at] = true
		if block := blockAt(blocks, i); !w.good[at] && validBlock(block, w.nonce, from+i) {
			copy(blockAt(w.data, at), block)
			w.good[at] = true
		}
	}
}

func request(op array.Op, class array.Class, c array.Chunk, block uint32, buffer *array.Buffer, data []byte) *array.Request {
	return &array.Request{
		Op: op, Class: class, Chunk: c, Offset: int64(block) * blockBytes,
		Data: [][]byte{data}, Hold: []*array.Buffer{buffer},
	}
}

// readAround merges blocks of one copy, and halves a read that fails until only
// the bad sectors are left out.
func (l *Log) readAround(w *window, c array.Chunk, class array.Class, from, to uint32, skipPending bool) {
	if w.whole(from, to) {
		return
	}
	size := int(to-from) * blockBytes
	buffer := array.NewBuffer(size)
	read := request(array.Read, class, c, from, buffer, buffer.Bytes()[:size])
	read.SkipPending = skipPending
	err := l.array.Do(read)[0]
	if err == nil {
		w.merge(buffer.Bytes()[:size], from)
	}
	buffer.Release()
	if err != nil && to-from > 1 && l.array.Online(c.Disk) {
		l.readAround(w, c, class, from, (from+to)/2, skipPending)
		l.readAround(w, c, class, (from+to)/2, to, skipPending)
	}
}

// onlineCopies returns the chunks that can be read, those on stalled disks last.
func (l *Log) onlineCopies(s span) []array.Chunk {
	var prompt, stalled []array.Chunk
	for _, c := range s.chunks {
		switch {
		case !l.array.Online(c.Disk):
		case l.array.Stalled(c.Disk):
			stalled = append(stalled, c)
		default:
			prompt = append(prompt, c)
		}
	}
	return append(prompt, stalled...)
}

// readWindow reads one copy, and further ones while blocks are lacking or a disk
// is late. When searching, the blocks may never have been written.
func (l *Log) readWindow(s span, from, to uint32, searching bool) (*window, error) {
	copies := l.onlineCopies(s)
	if len(copies) == 0 {
		return nil, fmt.Errorf("%w: no disk that holds %v is present", ErrDamaged, s)
	}
	type answer struct {
		copy int
		err  error
	}
	w, size := newWindow(s.nonce, from, to), int(to-from)*blockBytes
	answers := make(chan answer, len(copies))
	var buffers []*array.Buffer
	defer func() {
		for _, b := range buffers {
			b.Release()
		}
	}()
	late := time.NewTimer(stragglerWait)
	defer late.Stop()
	askNext := func() {
		i, buffer := len(buffers), array.NewBuffer(size)
		buffers = append(buffers, buffer)
		late.Reset(l.array.Patience(copies[i].Disk) + hedgeFloor + time.Duration(to-from)*hedgePerBlock)
		r := request(array.Read, array.Foreground, copies[i], from, buffer, buffer.Bytes()[:size])
		r.Done = func(err error) { answers <- answer{i, err} }
		l.array.Submit(r)
	}

	var failed []array.Chunk
	askNext()
	for answered, quorum := 0, false; answered < len(copies) && !w.whole(from, to); {
		select {
		case a := <-answers:
			answered++
			if a.err == nil {
				w.merge(buffers[a.copy].Bytes()[:size], from)
			} else if !errors.Is(a.err, array.ErrDiskGone) {
				failed = append(failed, copies[a.copy])
			}
			if !searching && !w.whole(from, to) && !errors.Is(a.err, array.ErrDiskGone) {
				l.metBadCopy.Store(true)
			}
			for ask := !w.whole(from, to); ask && len(buffers) < len(copies); ask = searching {
				askNext()
			}
			if !quorum && searching && 2*(answered-len(failed)) >= len(copies) && a.err == nil {
				quorum = true
				late.Reset(stragglerWait)
			}
		case <-late.C:
			if len(buffers) < len(copies) {
				askNext()
			} else if quorum {
				answered = len(copies)
			}
		}
	}
	for _, c := range failed {
		l.readAround(w, c, array.Foreground, from, to, false)
	}
	return w, nil
}
