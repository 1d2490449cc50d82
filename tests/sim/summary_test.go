package sim

import (
	"context"
	"errors"
	"maps"
	"strings"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/summary"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
	"github.com/ecfs/ecfs/stripe"
)

// beginSummary has the array keep a summary of its segments, as only a far larger one would.
func (w *world) beginSummary() {
	w.count("array with a summary")
	volume, err := rebuild.Open(w.shelf.Devices(), rebuild.Options{})
	w.must(err)
	err = volume.Meta.Update(func(tx *metadata.Tx) error { summary.Begin(tx); return nil })
	w.must(errors.Join(err, volume.Close()))
}

// compareSummary checks the summary against a walk. If the volume is at rest, it
// also checks the losses that were worked out from the summary.
func (w *world) compareSummary(volume *rebuild.Volume, atRest bool) {
	var reach uint64
	_ = volume.Meta.View(func(tx *metadata.Tx) error { reach, _ = summary.Reach(tx); return nil })
	if reach != summary.Complete {
		return
	}
	w.count("summary compared with a walk")
	// A power cut may end the audit early.
	problems, _ := volume.Stripes.Audit(context.Background(), false)
	for _, p := range problems {
		if strings.Contains(p.Detail, "summary") {
			w.t.Errorf("seed %d: %s", w.seed, p.Detail)
		}
	}
	if !atRest {
		return
	}
	changes, told := volume.Array.Changes(), volume.Stripes.Redundancy()
	walked := stripe.Redundancy{Lacking: map[array.DiskID]int{}}
	err := volume.Stripes.Segments(0, func(seg stripe.Segment) bool {
		if seg.Live == 0 {
			return true
		}
		whole := true
		for _, slot := range seg.Slots {
			if slot.Missing || !volume.Array.Online(slot.Chunk.Disk) {
				walked.Lacking[slot.Chunk.Disk]++
				whole = false
			}
		}
		if volume.Stripes.Spare(seg) < 0 {
			walked.Lost++
		} else if !whole {
			walked.Degraded++
		}
		return true
	})
	same := told.Lost == walked.Lost && told.Degraded == walked.Degraded && maps.Equal(told.Lacking, walked.Lacking)
	if err == nil && !same && volume.Array.Changes() == changes {
		w.t.Errorf("seed %d: the summary gives %+v, and a walk %+v", w.seed, told, walked)
	}
}

// noteRefusal fails the test if the log says that a summary was given up. The
// store recovers from that, so nothing else would show it.
func (w *world) noteRefusal() {
	w.story.mu.Lock()
	defer w.story.mu.Unlock()
	for _, line := range w.story.lines {
		if strings.Contains(line, "until their summary is made again") {
			w.t.Errorf("seed %d: %s", w.seed, line)
		}
	}
}
