// Package appender chooses the open segment for each write, and opens new ones.
package appender

import (
	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// Written is bytes that are stored, and belong to no file yet. It keeps their
// segments from being freed until it is given to Mapped or Abandon, once.
type Written struct {
	runs    []extent.Run
	writers []*segment.Writer // of each run
}

// StoredRuns lists where the bytes lie, in their order.
func (w Written) StoredRuns() []extent.Run { return w.runs }

// ProfileOf is the profile of the segment that holds one of the runs.
func (w Written) ProfileOf(run int) *segment.Profile { return w.writers[run].Seg.Profile }

// Mapped tells that extents now keep the bytes alive.
func (w Written) Mapped() {
	for _, f := range w.writers {
		f.Unmapped.Add(-1)
	}
}

// endIn is where the last run ends if it lies in f's segment, and otherwise -1.
func (w Written) endIn(f *segment.Writer) int64 {
	if last := len(w.runs) - 1; last >= 0 && w.writers[last] == f {
		return w.runs[last].To
	}
	return -1
}

func (w *Written) add(f *segment.Writer, r byterange.Range) {
	if w.endIn(f) == r.From {
		w.runs[len(w.runs)-1].To = r.To
		return
	}
	if w.runs == nil {
		// Most writes are one run, so both lists start in one allocation.
		first := new(struct {
			run    [1]extent.Run
			writer [1]*segment.Writer
		})
		w.runs, w.writers = first.run[:0], first.writer[:0]
	}
	w.runs, w.writers = append(w.runs, extent.Run{Segment: f.Seg.ID, Range: r}), append(w.writers, f)
}
