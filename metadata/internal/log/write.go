package log

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/ecfs/ecfs/array"
)

// Start makes what Open found durable on every disk, and readies the log for
// writing. It asks tolerable before it goes on without a disk.
func (l *Log) Start(tolerable func() error) error {
	l.tolerable = tolerable
	if l.Empty() {
		return nil
	}
	// Free chunks may be ones that an older label or commit still names. So the
	// newest of each must be on every disk before any chunk is reused. The anchor
	// keeps its end, as absent disks may lack the last record.
	known, err := decodeAnchor(l.array.Anchor(), l.setBlocks)
	if err != nil {
		return err
	}
	if err := l.publish(layout{journal: []span{known.tail}, root: known.root}, false); err != nil || known.clean {
		return err
	}
	now := l.snapshot()
	l.settle(*now.tail(), l.unsettledAt)
	if err := l.roll(now, nil, true); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unsettled = false
	return nil
}

// settle gives the tail's last record to the copies that lack it.
func (l *Log) settle(tail span, lastRecord uint32) {
	for at := lastRecord; at < tail.end; at += scrubBlocks {
		l.compareCopies(tail, at, min(at+scrubBlocks, tail.end), array.Foreground, true, &Report{})
	}
	// A killed process leaves writes in a disk's cache, where they read well.
	var flushes []*array.Request
	for _, c := range l.onlineCopies(tail) {
		flushes = append(flushes, &array.Request{Op: array.Flush, Class: array.Foreground, Chunk: c})
	}
	l.array.Do(flushes...) // a disk that fails is out, which the next label's guard weighs
}

// Append adds a message to the journal, durably.
func (l *Log) Append(message []byte) error {
	if l.Empty() {
		return l.roll(layout{}, message, false)
	}
	l.mu.Lock()
	tail := *l.layout.tail()
	l.mu.Unlock()
	move := l.mustMove(tail, false)
	if move || !l.fits(&tail, message) {
		return l.roll(l.snapshot(), message, move)
	}
	if err := l.extend(&tail, array.WriteDurable, array.Foreground, kindFinal, message); err != nil {
		return l.roll(l.snapshot(), message, true)
	}
	l.mu.Lock()
	l.layout.tail().end, l.layout.tail().last = tail.end, tail.last
	l.mu.Unlock()
	if l.array.Changes() != l.published && !l.array.LabelsCurrent() {
		// The labels must know who missed this commit before it is acknowledged.
		return l.publish(l.snapshot(), false)
	}
	return nil
}

// Close records the journal's exact end, so that damage to its last record will
// not pass for a torn write.
func (l *Log) Close() error {
	if l.Empty() {
		return nil
	}
	return l.publish(l.snapshot(), true)
}

func (l *Log) publish(now layout, clean bool) error {
	l.published = l.array.Changes()
	if err := l.array.Publish(anchor{clean: clean, root: now.root, tail: *now.tail()}.encode()); err != nil {
		return fmt.Errorf("writing the labels: %w", err)
	}
	return nil
}

// roll goes on in new sets, with the message if there is one, and publishes
// next with them. With move, the tail goes along, and its old set is released:
// neither a crash nor a failed disk then costs any space.
func (l *Log) roll(next layout, message []byte, move bool) error {
	var err error
	for range len(l.array.Disks()) + 2 {
		if move || err != nil {
			if err := l.tolerable(); err != nil {
				return err
			}
		}
		conditions := l.conditions()
		var rolled layout
		switch rolled, err = l.build(next.clone(), message, move); {
		case err == nil:
			if err := l.publish(rolled, false); err != nil {
				return err
			}
			l.checked = conditions
			l.adopt(rolled)
			return nil
		case move && errors.Is(err, ErrDamaged):
			// It stays where it is, closed, until a checkpoint makes it needless.
			move, next.tail().unreadable = false, true
		case errors.Is(err, array.ErrNoSpace):
			// Too few disks look like too little space.
			return errors.Join(l.tolerable(), err)
		case !errors.Is(err, ErrCopyFailed):
			return err
		}
	}
	return err
}

func (l *Log) build(next layout, message []byte, move bool) (_ layout, err error) {
	b := &builder{log: l, class: array.Foreground, chain: rand.Uint64()}
	defer func() {
		if err != nil {
			b.abandon()
		}
	}()
	if len(next.journal) > 0 {
		tail := *next.tail()
		b.serial, b.chain, next.tail().found = tail.serial, tail.last, nil
		if move || tail.start == tail.end {
			next.journal = next.journal[:len(next.journal)-1]
		}
		if move && tail.start < tail.end {
			if err := b.carry(tail); err != nil {
				return layout{}, err
			}
		}
	}
	if message != nil {
		if err := b.message(message); err != nil {
			return layout{}, err
		}
	}
	if err := b.root(&next); err != nil {
		return layout{}, err
	}
	return next, b.flush()
}
