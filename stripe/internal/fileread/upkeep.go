package fileread

import (
	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/gather"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// ForUpkeep returns an empty Reading that yields to users' I/O, and starts no
// readahead. Call it, and then Add, in one transaction.
func (fr *Reader) ForUpkeep() *Reading {
	return &Reading{reader: fr, pin: fr.Pins.Acquire(), class: array.Background}
}

// Add puts a live range of a segment at the end of the reading.
func (r *Reading) Add(seg *segment.Segment, stored byterange.Range) {
	r.parts = append(r.parts, part{Range: stored, seg: seg})
}

// Gathers returns those that Slices made.
func (r *Reading) Gathers() []*gather.Gather { return r.gathers }
