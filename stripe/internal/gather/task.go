package gather

import (
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// health orders slots by how willingly they are read.
type health uint8

const (
	sound health = iota
	slow
	outdated // it missed writes, but some of its blocks may verify
	absent
)

// A Task is the unit of planning. It covers the same byte range of some cells of one
// stripe, since that is what one decode works on.
type Task struct {
	Stripe   int
	from, to int // within each cell
	Wanted   []*Piece
	helpers  []*Piece // read only to decode
	accepts  health   // the worst kind of slot that it will read
	decode   decoding
	finished bool
}

type pieceState uint8

const (
	unread pieceState = iota
	inFlight
	Good
	bad
	lost // wanted, and past decoding
)

// A Piece is a task's bytes of one cell.
type Piece struct {
	Cell       int
	Slot       int
	Offset     int64 // in the chunk
	Data       []byte
	buffer     *array.Buffer
	read       *diskRead
	State      pieceState
	needs      int // bytes of memory that it is waiting for
	unreadable bool
	skipped    bool              // it lies in a pending range, and counts as bad without being read
	lastResort bool              // it is read even there, since nothing else serves
	Faults     []int             // offsets in data of the blocks that were bad on the disk
	gaps       []byterange.Range // of data that stays unknown, when only part of it is lost
}

func (p *Piece) transfer() segment.Transfer {
	return segment.Transfer{Slot: p.Slot, Offset: p.Offset, Data: p.Data, Buffer: p.buffer}
}

// missing lists the ranges of the piece's bytes that are not known.
func (p *Piece) missing(size int) []byterange.Range {
	switch {
	case p.State == Good:
		return nil
	case p.gaps != nil:
		return p.gaps
	default:
		return []byterange.Range{{From: 0, To: int64(size)}}
	}
}

// inputs lists the pieces that the task's plan reads.
func (t *Task) inputs(yield func(*Piece) bool) {
	pieces := t.Wanted
	if t.decode.plan != nil {
		pieces = t.decode.inputs
	}
	for _, p := range pieces {
		if p.State != lost && !yield(p) {
			return
		}
	}
}

func (t *Task) hasFaults() bool {
	faulty := func(p *Piece) bool { return len(p.Faults) > 0 }
	return slices.ContainsFunc(t.Wanted, faulty) || slices.ContainsFunc(t.helpers, faulty)
}
