package rebuild

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/stripe"
)

// A task is one segment's share of a job.
type task struct {
	at    jobs.Cursor
	spare int   // tasks with less go first
	bytes int64 // its weight in the job's progress
}

func taskFor(seg stripe.Segment, bytes int64) task { return task{at: position(seg), bytes: bytes} }

func (t task) id() stripe.SegmentID { return stripe.SegmentID(t.at[1]) }

func compareCursors(a, b jobs.Cursor) int { return slices.Compare(a[:], b[:]) }

// A sweep is one pass of a job over some segments.
type sweep struct {
	tasks []task
	width int // segments in flight; 0 is enough for all disks to stream
	// work gets the segment as it is when its turn comes. If it lacks space,
	// it is tried again after cleaning.
	work func(context.Context, stripe.Segment) error
	// skipped, if set, hears of each segment that is damaged or has no room,
	// and the sweep goes on.
	skipped func(id stripe.SegmentID, why error)
	stale   func() bool
	reached func(next task)
}

func (v *Volume) sweep(ctx context.Context, j *jobs.Job, s sweep) error {
	slices.SortFunc(s.tasks, func(a, b task) int { return cmp.Or(a.spare-b.spare, compareCursors(a.at, b.at)) })
	var total int64
	for _, t := range s.tasks {
		total += t.bytes
	}
	j.Expect(total)
	var lead time.Duration
	if v.Array.Rotational() {
		// A hard disk sweeps upwards, so a segment that is overtaken waits for all the others.
		lead = 2 * time.Millisecond
	}
	return j.Sweep(ctx, jobs.Sweep{
		Steps: len(s.tasks), Width: cmp.Or(s.width, v.streamingWidth()), Lead: lead, Stale: s.stale,
		Reached: func(step int) {
			if s.reached != nil && step < len(s.tasks) {
				s.reached(s.tasks[step])
			}
		},
		Do: func(ctx context.Context, step int) error {
			t := s.tasks[step]
			err := v.withRoom(ctx, func() error {
				return v.withSegment(ctx, t.id(), func(seg stripe.Segment) error { return s.work(ctx, seg) })
			})
			if s.skipped != nil && concernsOneSegment(err) {
				s.skipped(t.id(), err)
				err = v.writable()
			}
			if err == nil {
				j.Advance(t.bytes)
			}
			return err
		},
	})
}

func concernsOneSegment(err error) bool {
	return lacksRoom(err) || slices.ContainsFunc([]error{stripe.ErrDamaged, stripe.ErrBeyondTolerance, stripe.ErrChanged, array.ErrDiskGone},
		func(kind error) bool { return errors.Is(err, kind) })
}

func lacksRoom(err error) bool {
	return errors.Is(err, array.ErrNoSpace) || errors.Is(err, stripe.ErrNoSpace) || errors.Is(err, ErrNoRoom)
}

// withRoom repeats an attempt that lacks space while the cleaner makes some.
func (v *Volume) withRoom(ctx context.Context, attempt func() error) error {
	for again := true; ; {
		err := attempt()
		if !again || !errors.Is(err, array.ErrNoSpace) && !errors.Is(err, stripe.ErrNoSpace) {
			return err
		}
		again = v.reclaim(ctx)
		if err := cmp.Or(ctx.Err(), v.Meta.Commit()); err != nil {
			return err
		}
	}
}

// streamingWidth is enough segments in flight to give every disk its next
// request before it ends the last.
func (v *Volume) streamingWidth() int {
	// The stripe store bounds their memory.
	const most = 32
	return min(most, max(3, 7*len(v.roster())/v.shape(0).code.Disks()))
}

// account adds a step's I/O and findings to its job, which may be nil.
func (v *Volume) account(j *jobs.Job, r stripe.Report) {
	if j == nil {
		return
	}
	j.Charge(r.ReadBytes + r.WrittenBytes)
	totals := jobs.Totals{ReadBytes: r.ReadBytes, WrittenBytes: r.WrittenBytes, Segments: 1, Repaired: r.Repaired, BadBlocks: map[uint16]int64{}}
	for disk, n := range r.BadBlocks {
		totals.BadBlocks[uint16(disk)] = n
	}
	j.Outcome().Add(totals)
}
