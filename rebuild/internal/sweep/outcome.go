package sweep

import (
	"errors"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/stripe"
)

// ConcernsOneSegment reports whether a job can go on to other segments after this error.
func ConcernsOneSegment(err error) bool {
	return LacksRoom(err) || slices.ContainsFunc([]error{stripe.ErrDamaged, stripe.ErrBeyondTolerance, stripe.ErrChanged, array.ErrDiskGone},
		func(kind error) bool { return errors.Is(err, kind) })
}

// LacksRoom reports whether the error is a lack of space, in whichever layer.
func LacksRoom(err error) bool { return errors.Is(err, array.ErrNoSpace) }

// Account adds one segment's I/O and findings to a job, which may be nil.
func Account(j *jobs.Job, r stripe.Report) { AccountSegments(j, r, 1) }

// AccountSegments is Account for work that counts as so many segments.
func AccountSegments(j *jobs.Job, r stripe.Report, segments int) {
	if j == nil {
		return
	}
	j.Charge(r.ReadBytes + r.WrittenBytes)
	totals := jobs.Totals{ReadBytes: r.ReadBytes, WrittenBytes: r.WrittenBytes, Segments: segments, Repaired: r.Repaired, BadBlocks: map[uint16]int64{}}
	for disk, n := range r.BadBlocks {
		totals.BadBlocks[uint16(disk)] = n
	}
	j.Outcome().Add(totals)
}
