package log

import (
	"math/rand/v2"
	"slices"

	"github.com/ecfs/ecfs/array"
)

// A Checkpoint is one being written. Only one may exist at a time.
type Checkpoint struct {
	builder
	from Position
}

// BeginCheckpoint starts a checkpoint that will stand for every message now in
// the journal, which must not be empty.
func (l *Log) BeginCheckpoint() *Checkpoint {
	return &Checkpoint{builder{log: l, class: array.Ahead, chain: rand.Uint64()}, l.End()}
}

// Write adds a message.
func (c *Checkpoint) Write(message []byte) error {
	defer func() { c.log.building.Store(int64(len(c.spans))) }()
	return c.message(message)
}

// Flush makes the messages durable.
func (c *Checkpoint) Flush() error { return c.flush() }

// Abandon gives back the space of a checkpoint that was not passed to Install.
func (c *Checkpoint) Abandon() {
	c.log.building.Store(0)
	c.abandon()
}

// Install makes a flushed checkpoint the log's, and releases what it replaces.
// After an error the labels may name either, so nothing more may be written.
func (l *Log) Install(c *Checkpoint) error {
	l.building.Store(0)
	next := l.snapshot()
	next.checkpoint, c.spans = c.spans, nil
	next.journal = slices.DeleteFunc(next.journal, func(s span) bool { return s.serial < c.from.Span })
	head := &next.journal[0]
	head.start, head.first, head.unreadable = c.from.Block, c.from.Chain, false
	if head.start == head.end && len(next.journal) > 1 {
		next.journal = next.journal[1:]
	}

	tail, root := next.tail(), encodeRoot(next.checkpoint, next.journal[:len(next.journal)-1])
	move := l.mustMove(*tail, true)
	if move || !l.fits(tail, root) {
		return l.roll(next, nil, move)
	}
	next.root = tail.end
	if err := l.extend(tail, array.WriteDurable, array.Foreground, kindRoot, root); err != nil {
		return l.roll(next, nil, true)
	}
	if err := l.publish(next, false); err != nil {
		return err
	}
	l.adopt(next)
	return nil
}
