package jobs

import (
	"maps"
	"slices"
	"sync"
)

// Totals are the sums of a job's steps.
type Totals struct {
	ReadBytes, WrittenBytes int64
	Segments                int
	Repaired                int64            // blocks
	BadBlocks               map[uint16]int64 // by disk ID
	Notes                   []string
}

// An Outcome adds up Totals from steps that run at once.
type Outcome struct {
	mu     sync.Mutex
	totals Totals
}

// Add adds a step's totals. A note is kept once.
func (o *Outcome) Add(step Totals) {
	o.mu.Lock()
	defer o.mu.Unlock()
	t := &o.totals
	t.ReadBytes += step.ReadBytes
	t.WrittenBytes += step.WrittenBytes
	t.Segments += step.Segments
	t.Repaired += step.Repaired
	for disk, n := range step.BadBlocks {
		if t.BadBlocks == nil {
			t.BadBlocks = map[uint16]int64{}
		}
		t.BadBlocks[disk] += n
	}
	for _, note := range step.Notes {
		if !slices.Contains(t.Notes, note) {
			t.Notes = append(t.Notes, note)
		}
	}
}

// Totals returns a copy of the sums so far.
func (o *Outcome) Totals() Totals {
	o.mu.Lock()
	defer o.mu.Unlock()
	t := o.totals
	t.BadBlocks, t.Notes = maps.Clone(t.BadBlocks), slices.Clone(t.Notes)
	return t
}
