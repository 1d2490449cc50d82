// Package sweep runs one pass of a job over a list of segments: in disk order,
// several at once, each under its lock, and with cleaning when space runs out.
package sweep

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/stripe"
)

// A Task is one segment's share of a job.
type Task struct {
	At       jobs.Cursor // the segment's position, and its ID
	Priority int         // lower goes first; equal ones go by position
	Bytes    int64       // its weight in the job's progress
}

// TaskFor returns a task at the segment's position.
func TaskFor(seg stripe.Segment, bytes int64) Task { return Task{At: Position(seg), Bytes: bytes} }

// ID returns the task's segment.
func (t Task) ID() stripe.SegmentID { return stripe.SegmentID(t.At[1]) }

// Position orders segments as they lie on the disks. Each disk is filled from
// its start, so a segment's chunks lie at like depths.
func Position(seg stripe.Segment) jobs.Cursor {
	var sum uint64
	for _, slot := range seg.Slots {
		sum += uint64(slot.Chunk.Index)
	}
	return jobs.Cursor{sum / uint64(len(seg.Slots)), uint64(seg.ID)}
}

// Compare orders two positions.
func Compare(a, b jobs.Cursor) int { return slices.Compare(a[:], b[:]) }

// A Sweep is one pass of a job over some segments.
type Sweep struct {
	Tasks []Task
	Width int // segments in flight; 0 is enough for all disks to stream
	// Work gets the segment as it is by then, locked. If it lacks space, it is
	// tried again after cleaning.
	Work func(context.Context, stripe.Segment) error
	// Skipped, if set, hears of each segment that is damaged or has no room, and
	// the sweep goes on. Otherwise such a segment ends the sweep.
	Skipped func(id stripe.SegmentID, why error)
	// Outdated, if set, ends the sweep early and without error once it is true,
	// so that the job can plan again.
	Outdated func() bool
	// Reached, if set, is told whenever all tasks before next are done.
	Reached func(next Task)
}

// A Sweeper runs the sweeps of one array.
type Sweeper struct {
	*stores.Stores
	// Reclaim frees some space, and reports whether it did. The stripe store's
	// reclaimer decides when to call it.
	Reclaim func(context.Context) bool
}

// Run does the sweep's tasks, and returns the first error once none is in flight.
func (w *Sweeper) Run(ctx context.Context, j *jobs.Job, s Sweep) error {
	slices.SortFunc(s.Tasks, func(a, b Task) int { return cmp.Or(a.Priority-b.Priority, Compare(a.At, b.At)) })
	var total int64
	for _, t := range s.Tasks {
		total += t.Bytes
	}
	j.Expect(total)
	var lead time.Duration
	if w.Array.Rotational() {
		// A hard disk's queue is served in rising order, so a segment that is overtaken
		// waits for all the others. Each therefore gets a head start on the next.
		lead = 2 * time.Millisecond
	}
	return j.Sweep(ctx, jobs.Sweep{
		Steps: len(s.Tasks), Width: cmp.Or(s.Width, w.StreamingWidth()), Lead: lead, Outdated: s.Outdated,
		Reached: func(step int) {
			if s.Reached != nil && step < len(s.Tasks) {
				s.Reached(s.Tasks[step])
			}
		},
		Do: func(ctx context.Context, step int) error {
			t := s.Tasks[step]
			err := stripe.ReclaimerOf(w.Stripes).ForJob(ctx, w.Reclaim, func() error {
				return w.WithSegment(ctx, t.ID(), func(seg stripe.Segment) error { return s.Work(ctx, seg) })
			})
			if s.Skipped != nil && ConcernsOneSegment(err) {
				s.Skipped(t.ID(), err)
				err = w.Writable()
			}
			if err == nil {
				j.Advance(t.Bytes)
			}
			return err
		},
	})
}

// StreamingWidth is enough segments in flight to give every disk its next
// request before it ends the last.
func (w *Sweeper) StreamingWidth() int {
	// The stripe store bounds their memory.
	const most = 32
	return min(most, max(3, 7*len(w.Disks())/w.Profile(0).Code.Disks()))
}
