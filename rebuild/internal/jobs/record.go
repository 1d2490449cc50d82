package jobs

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

// A Record is what survives of a job across an unmount or a crash.
//
//	0         1       2    10       18          26         34      42     50        58
//	| version | flags | ID | target | cursor[0] | cursor[1] | limit | done | started | kind...
//
// Integers are little-endian; started is in seconds since 1970.
type Record struct {
	ID      uint64
	Kind    string
	Target  uint64 // what the job works on; its meaning belongs to the kind
	Cursor  Cursor
	Limit   int64 // bytes of disk I/O a second; 0 is none
	Done    int64
	Started time.Time
	Paused  bool
	Asked   bool // by the owner, rather than started by the array itself
}

// A Cursor is a position in a job's order of work. All before it is done.
type Cursor [2]uint64

const (
	recordVersion = 1
	recordHead    = 58
	longestKind   = 32

	flagPaused = 1 << 0
	flagAsked  = 1 << 1
)

// Encode returns the record's stored form.
func (r Record) Encode() []byte {
	var flags byte
	if r.Paused {
		flags |= flagPaused
	}
	if r.Asked {
		flags |= flagAsked
	}
	b := []byte{recordVersion, flags}
	for _, n := range []uint64{r.ID, r.Target, r.Cursor[0], r.Cursor[1], uint64(r.Limit), uint64(r.Done), uint64(r.Started.Unix())} {
		b = binary.LittleEndian.AppendUint64(b, n)
	}
	return append(b, r.Kind...)
}

// DecodeRecord is the inverse of Encode.
func DecodeRecord(b []byte) (Record, error) {
	switch {
	case len(b) > 0 && b[0] != recordVersion:
		return Record{}, fmt.Errorf("job record has unknown version %d", b[0])
	case len(b) <= recordHead || len(b) > recordHead+longestKind:
		return Record{}, fmt.Errorf("job record has %d bytes", len(b))
	case b[1]&^(flagPaused|flagAsked) != 0:
		return Record{}, fmt.Errorf("job record has unknown flags %#x", b[1])
	}
	field := func(i int) uint64 { return binary.LittleEndian.Uint64(b[2+8*i:]) }
	r := Record{
		ID: field(0), Target: field(1), Cursor: Cursor{field(2), field(3)},
		Limit: int64(field(4)), Done: int64(field(5)), Started: time.Unix(int64(field(6)), 0),
		Kind: string(b[recordHead:]), Paused: b[1]&flagPaused != 0, Asked: b[1]&flagAsked != 0,
	}
	if r.Limit < 0 || r.Done < 0 {
		return Record{}, errors.New("job record has a negative count")
	}
	return r, nil
}
