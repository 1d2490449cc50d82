// Package log keeps a checkpoint and a journal, both sequences of opaque
// messages, in mirrored chunks of an array.
//
// Start, Append, Install and Close must not overlap. All else may run beside them.
package log

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
)

var (
	// ErrDamaged means that something which was durable cannot be read.
	ErrDamaged = errors.New("the metadata on the disks is damaged")
	// ErrUnknownFormat means that a newer version wrote the metadata.
	ErrUnknownFormat = errors.New("the metadata needs a newer ecfs")
	// ErrUnknownPosition means that the journal has never passed a position, or no longer holds it.
	ErrUnknownPosition = errors.New("the position is not in the journal")
)

// A Position is a point between two messages of the journal. Its Chain is a
// hash of all messages before it.
type Position struct {
	Span  uint64
	Block uint32
	Chain uint64
}

// A Log is the checkpoint and journal of one array.
type Log struct {
	array      *array.Array
	setBlocks  uint32
	copies     atomic.Int32
	width      atomic.Pointer[knownWidth]
	metBadCopy atomic.Bool
	held       atomic.Int64 // sets in the layout
	building   atomic.Int64 // sets of the checkpoint being written

	// These belong to the one writer.
	tolerable func() error
	checked   conditions // under which the tail was last found fit to write to
	published uint64     // the array's count of changes at the last label

	mu     sync.Mutex
	layout layout
	// After an unclean stop and until Start, the tail's last record, from this
	// block on, may be missing from some copies.
	unsettled   bool
	unsettledAt uint32
	pins        []uint64
	doomed      []span // dropped, but pinned
}

// New returns an empty log, which reaches the disks with its first message.
func New(a *array.Array) *Log {
	l := &Log{array: a, setBlocks: uint32(a.ChunkSize() / blockBytes)}
	l.copies.Store(1)
	return l
}

// Open finds the log of an array and claims its chunks. It writes nothing. If
// the search for the journal's end meets damage, it returns both the error and
// a log that ends there, which is fit for reading only.
func Open(a *array.Array) (*Log, error) {
	l := New(a)
	anchor, err := decodeAnchor(a.Anchor(), l.setBlocks)
	if err != nil {
		return nil, err
	}
	sc := l.scan(anchor.tail)
	sc.stride = 2
	r, _, err := sc.record(anchor.root, nil)
	if err == nil && r.kind != kindRoot {
		err = brokenChain(anchor.tail, anchor.root)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the metadata's root: %w", err)
	}
	found, err := decodeRoot(r.payload, l.setBlocks)
	if err != nil {
		return nil, err
	}
	found.journal, found.root = append(found.journal, anchor.tail), anchor.root
	for _, s := range found.spans() {
		for _, c := range s.chunks {
			if err := a.Claim(c); err != nil {
				return nil, fmt.Errorf("%w: %v: %w", ErrDamaged, s, err)
			}
		}
		l.copies.Store(max(l.copies.Load(), int32(len(s.chunks))))
	}
	if !anchor.clean {
		l.unsettled = true
		if l.unsettledAt, err = l.findEnd(found.tail()); err != nil {
			err = fmt.Errorf("reading the journal: %w", err)
		}
	}
	l.adopt(found)
	return l, err
}

// Unclean reports whether the log was left without Close, and Start has yet to see to it.
func (l *Log) Unclean() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.unsettled
}

// Empty reports whether nothing is on the disks yet.
func (l *Log) Empty() bool { return l.held.Load() == 0 }

// End returns the position after the last durable message.
func (l *Log) End() Position {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.layout.end()
}

func (l *Log) snapshot() layout {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.layout.clone()
}

// everySpan stands for any nonce in pin.
const everySpan = 0

// pin returns the layout. Until unpin, the set with this nonce is not reused.
func (l *Log) pin(nonce uint64) layout {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pins = append(l.pins, nonce)
	return l.layout.clone()
}

func (l *Log) unpin(nonce uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	i := slices.Index(l.pins, nonce)
	l.pins = slices.Delete(l.pins, i, i+1)
	l.releaseDoomed()
}

// adopt replaces the layout with one that the labels name, and releases the sets it has dropped.
func (l *Log) adopt(next layout) {
	kept := map[uint64]bool{}
	for _, s := range next.spans() {
		kept[s.nonce] = true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.layout.spans() {
		if !kept[s.nonce] {
			l.doomed = append(l.doomed, s)
		}
	}
	// The reserve grows first, so that data cannot take what is released.
	l.held.Store(int64(len(kept)))
	l.layout = next
	l.releaseDoomed()
}

func (l *Log) releaseDoomed() {
	l.doomed = slices.DeleteFunc(l.doomed, func(s span) bool {
		if slices.Contains(l.pins, s.nonce) || slices.Contains(l.pins, everySpan) {
			return false
		}
		l.array.Release(s.chunks...)
		return true
	})
}

func (l *Log) markUnreadable(nonce uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, spans := range [...][]span{l.layout.checkpoint, l.layout.journal} {
		if i := slices.IndexFunc(spans, func(s span) bool { return s.nonce == nonce }); i >= 0 {
			spans[i].unreadable = true
		}
	}
}
