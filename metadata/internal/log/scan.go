package log

import (
	"errors"
	"fmt"
)

const (
	windowBlocks = 1024 // 4 MiB: long enough to repay a seek
	// The search for the end starts with reads this short, and looks this far
	// past an unreadable record for a later one.
	searchBlocks = 64
)

// A scanner reads the records of one span in order.
type scanner struct {
	log       *Log
	span      span
	limit     uint32
	stride    uint32
	searching bool
	window    *window
	bodies    []byte
}

func (l *Log) scan(s span) *scanner {
	return &scanner{log: l, span: s, limit: s.end, stride: windowBlocks}
}

// A badBlock is one of which no copy is valid.
type badBlock struct {
	span   span
	number uint32
	seen   bool
}

func (b *badBlock) Error() string {
	return fmt.Sprintf("%v: block %d of %v is bad on every disk present", ErrDamaged, b.number, b.span)
}

func (b *badBlock) Unwrap() error { return ErrDamaged }

func (sc *scanner) block(number uint32) ([]byte, error) {
	limit := sc.limit
	if len(sc.span.found) > 0 {
		if limit = sc.span.foundFrom(); number >= limit {
			return blockAt(sc.span.found, number-limit), nil
		}
	}
	w := sc.window
	if w == nil || number < w.from || number >= w.to() {
		var err error
		if w, err = sc.log.readWindow(sc.span, number, min(number+sc.stride, limit), sc.searching); err != nil {
			return nil, err
		}
		sc.window = w
		if w.whole(w.from, w.to()) {
			sc.stride = min(2*sc.stride, max(sc.stride, windowBlocks/4))
		} else if sc.searching {
			sc.stride = searchBlocks
		}
	}
	if !w.good[number-w.from] {
		return nil, &badBlock{sc.span, number, w.seen[number-w.from]}
	}
	return blockAt(w.data, number-w.from), nil
}

// record returns the record that starts at a block, valid until the next call,
// and the block after it. If raw is not nil, the blocks are appended to it.
func (sc *scanner) record(at uint32, raw *[]byte) (r record, next uint32, err error) {
	sc.bodies = sc.bodies[:0]
	for number, end := at, at+1; number < end; number++ {
		block, err := sc.block(number)
		if err != nil {
			return record{}, 0, err
		}
		first, blocks := extentOf(block)
		if first != at || blocks == 0 || blocks > sc.limit-at || number > at && at+blocks != end {
			return record{}, 0, fmt.Errorf("%w: block %d of %v is not part of a record at block %d", ErrDamaged, number, sc.span, at)
		}
		end, next = at+blocks, at+blocks
		sc.bodies = append(sc.bodies, block[blockHeaderBytes:]...)
		if raw != nil {
			*raw = append(*raw, block...)
		}
	}
	r, err = decodeRecord(sc.bodies)
	return r, next, err
}

// findEnd extends the tail over the records that were appended after its anchor
// was published. It returns where the last of them starts. Even with an error,
// the tail is left at the end of a whole record.
func (l *Log) findEnd(tail *span) (lastRecord uint32, err error) {
	sc := &scanner{log: l, span: *tail, limit: l.setBlocks, stride: searchBlocks, searching: true}
	lastRecord = tail.end
	for tail.end < l.setBlocks {
		found := tail.found
		r, next, err := sc.record(tail.end, &found)
		if bad := (*badBlock)(nil); errors.As(err, &bad) && bad.seen {
			return lastRecord, sc.checkNothingFollows(tail.end, bad)
		} else if err != nil {
			return lastRecord, err
		}
		if r.before != tail.last || r.kind == kindFragment {
			return lastRecord, brokenChain(*tail, tail.end)
		}
		lastRecord, tail.end, tail.last, tail.found = tail.end, next, r.after(), found
	}
	return lastRecord, nil
}

// checkNothingFollows tells a torn last record from a damaged one. A record is
// begun only once the one before it is durable.
func (sc *scanner) checkNothingFollows(torn uint32, cause *badBlock) error {
	horizon := cause.number + searchBlocks
	for number := torn; number < min(horizon, sc.limit); number++ {
		block, err := sc.block(number)
		if bad := (*badBlock)(nil); errors.As(err, &bad) {
			continue
		} else if err != nil {
			return err
		}
		first, blocks := extentOf(block)
		if first != torn {
			return fmt.Errorf("%w, and later commits follow it", cause)
		}
		horizon = max(horizon, torn+min(blocks, sc.limit)+searchBlocks)
	}
	return nil
}

func brokenChain(s span, block uint32) error {
	return fmt.Errorf("%w: the chain of records breaks at block %d of %v", ErrDamaged, block, s)
}

// messages passes each message of consecutive spans to apply.
func (l *Log) messages(spans []span, apply func([]byte) error) error {
	var fragments []byte
	for i, s := range spans {
		if i > 0 && s.first != spans[i-1].last {
			return brokenChain(s, s.start)
		}
		sc, chain := l.scan(s), s.first
		for at := s.start; at < s.end; {
			r, next, err := sc.record(at, nil)
			if err != nil {
				return err
			}
			if r.before != chain {
				return brokenChain(s, at)
			}
			if chain, at = r.after(), next; at == s.end && chain != s.last {
				return brokenChain(s, at)
			}
			if r.kind == kindRoot {
				continue
			}
			if r.kind == kindFragment || len(fragments) > 0 {
				fragments = append(fragments, r.payload...)
				r.payload = fragments
			}
			if r.kind == kindFinal {
				if err := apply(r.payload); err != nil {
					return err
				}
				fragments = fragments[:0]
			}
		}
	}
	if len(fragments) > 0 {
		return fmt.Errorf("%w: its last message is unfinished", ErrDamaged)
	}
	return nil
}

// Replay passes the checkpoint's messages to apply, then the journal's, and
// returns the position after them. They are valid during the call only. It may
// run beside writing.
func (l *Log) Replay(apply func(message []byte) error) (Position, error) {
	now := l.pin(everySpan)
	defer l.unpin(everySpan)
	if err := l.messages(now.checkpoint, apply); err != nil {
		return Position{}, fmt.Errorf("reading the checkpoint: %w", err)
	}
	if err := l.messages(now.journal, apply); err != nil {
		return Position{}, fmt.Errorf("reading the journal: %w", err)
	}
	return now.end(), nil
}

// ReplayFrom is Replay for the journal's messages after a position. It fails,
// before applying any, if the position is not in this journal's chain.
func (l *Log) ReplayFrom(from Position, apply func(message []byte) error) (Position, error) {
	now := l.pin(everySpan)
	defer l.unpin(everySpan)
	end := now.end()
	if len(now.journal) == 0 {
		return end, ErrUnknownPosition
	}
	switch from.Chain {
	case now.tail().last:
		return end, nil
	case now.journal[0].first:
		return end, l.messages(now.journal, apply)
	}
	for i, s := range now.journal {
		if s.serial == from.Span && s.start <= from.Block && (from.Block < s.end || from.Block == s.end && from.Chain == s.last) {
			now.journal[i].start, now.journal[i].first = from.Block, from.Chain
			return end, l.messages(now.journal[i:], apply)
		}
	}
	return end, ErrUnknownPosition
}
