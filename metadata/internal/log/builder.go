package log

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/ecfs/ecfs/array"
)

// ErrCopyFailed means that a disk failed under a write, which may be tried again elsewhere.
var ErrCopyFailed = errors.New("a copy of the metadata could not be written")

// writeCopies writes the same blocks to every chunk of a set at once.
func (l *Log) writeCopies(chunks []array.Chunk, op array.Op, class array.Class, at uint32, buffer *array.Buffer, blocks uint32) error {
	requests := make([]*array.Request, len(chunks))
	for i, c := range chunks {
		requests[i] = request(op, class, c, at, buffer, buffer.Bytes()[:int(blocks)*blockBytes])
	}
	if err := errors.Join(l.array.Do(requests...)...); err != nil {
		return fmt.Errorf("%w: %w", ErrCopyFailed, err)
	}
	return nil
}

// extend adds a record, which must fit, to the end of a span.
func (l *Log) extend(s *span, op array.Op, class array.Class, k kind, payload []byte) error {
	r, blocks := record{kind: k, before: s.last, payload: payload}, blocksFor(len(payload))
	buffer := array.NewBuffer(int(blocks) * blockBytes)
	defer buffer.Release()
	r.encode(buffer.Bytes(), s.nonce, s.end)
	if err := l.writeCopies(s.chunks, op, class, s.end, buffer, blocks); err != nil {
		return err
	}
	s.end, s.last = s.end+blocks, r.after()
	return nil
}

func (l *Log) fits(s *span, payload []byte) bool {
	return s.end+blocksFor(len(payload)) <= l.setBlocks
}

// A builder fills new sets. Nothing names them until a root is published, so
// they need no flush before that, and can be abandoned.
type builder struct {
	log    *Log
	class  array.Class
	serial uint64 // of the span before the next
	chain  uint64 // before the first span
	spans  []span
	epochs map[array.DiskID]uint64
}

func (b *builder) last() *span { return &b.spans[len(b.spans)-1] }

func (b *builder) addSet() error {
	// Fewer copies than wanted are better than a store that stops. Spare tells the truth.
	want := b.log.Width()
	chunks, err := b.log.array.Allocate(array.Want{Count: want, Min: min(want, 2), Tolerance: 1})
	if err != nil {
		return fmt.Errorf("finding room for metadata: %w", err)
	}
	if b.epochs == nil {
		b.epochs = map[array.DiskID]uint64{}
	}
	for _, c := range chunks {
		if _, known := b.epochs[c.Disk]; !known {
			b.epochs[c.Disk] = b.log.array.Epoch(c.Disk)
		}
	}
	chain := b.chain
	if len(b.spans) > 0 {
		chain = b.last().last
	}
	b.serial++
	b.spans = append(b.spans, span{serial: b.serial, nonce: rand.Uint64(), first: chain, last: chain, chunks: chunks})
	return nil
}

// carry copies a span to a new set, under a new nonce. What was abandoned
// beyond its end can then never pass for a record.
func (b *builder) carry(old span) error {
	if err := b.addSet(); err != nil {
		return err
	}
	moved, sc := b.last(), b.log.scan(old)
	b.serial, moved.serial = old.serial, old.serial
	moved.start, moved.end, moved.first, moved.last = old.start, old.end, old.first, old.last
	for at := old.start; at < old.end; at += windowBlocks {
		if err := b.carryBlocks(sc, at, min(windowBlocks, old.end-at)); err != nil {
			return err
		}
	}
	return nil
}

func (b *builder) carryBlocks(sc *scanner, at, blocks uint32) error {
	buffer := array.NewBuffer(int(blocks) * blockBytes)
	defer buffer.Release()
	for i := range blocks {
		block, err := sc.block(at + i)
		if err != nil {
			return err
		}
		copy(blockAt(buffer.Bytes(), i), block)
		sealBlock(blockAt(buffer.Bytes(), i), b.last().nonce, at+i)
	}
	return b.log.writeCopies(b.last().chunks, array.Write, b.class, at, buffer, blocks)
}

// message writes a message, in as many fragments as it takes.
func (b *builder) message(rest []byte) error {
	for {
		if len(b.spans) == 0 || b.last().end == b.log.setBlocks {
			if err := b.addSet(); err != nil {
				return err
			}
		}
		room := payloadIn(b.log.setBlocks - b.last().end)
		if len(rest) <= room {
			return b.log.extend(b.last(), array.Write, b.class, kindFinal, rest)
		}
		if err := b.log.extend(b.last(), array.Write, b.class, kindFragment, rest[:room]); err != nil {
			return err
		}
		rest = rest[room:]
	}
}

// root adds the new spans to the journal of next, and ends them with its root.
func (b *builder) root(next *layout) error {
	closed := next.journal
	for {
		if len(b.spans) > 0 {
			next.journal = append(closed[:len(closed):len(closed)], b.spans...)
			root := encodeRoot(next.checkpoint, next.journal[:len(next.journal)-1])
			if next.root = next.tail().end; b.log.fits(next.tail(), root) {
				return b.log.extend(next.tail(), array.Write, b.class, kindRoot, root)
			}
			if next.root == 0 {
				return fmt.Errorf("the metadata has outgrown this array's chunks: its list of %d bytes does not fit in one", len(root))
			}
		}
		if err := b.addSet(); err != nil {
			return err
		}
	}
}

// flush makes all that was written durable.
func (b *builder) flush() error {
	var requests []*array.Request
	for disk := range b.epochs {
		requests = append(requests, &array.Request{Op: array.Flush, Class: b.class, Chunk: array.Chunk{Disk: disk}})
	}
	if err := errors.Join(b.log.array.Do(requests...)...); err != nil {
		return fmt.Errorf("%w: %w", ErrCopyFailed, err)
	}
	for disk, epoch := range b.epochs {
		if b.log.array.Epoch(disk) != epoch {
			return fmt.Errorf("%w: disk %d was away meanwhile", ErrCopyFailed, disk)
		}
	}
	return nil
}

func (b *builder) abandon() {
	for _, s := range b.spans {
		b.log.array.Release(s.chunks...)
	}
	b.spans = nil
}
