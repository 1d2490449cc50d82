// Package fusion decides which segments EC-Fusion keeps as RS and which as
// MSR. It follows Qiu et al., "EC-Fusion: An Efficient Hybrid Erasure Coding
// Framework to Improve Both Application and Recovery Performance in Cloud
// Storage Systems", with device time as the measure of cost. It does no I/O.
package fusion

import (
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// Lifetime is how long a segment stays in a queue without being named again.
	Lifetime = 30 * 24 * time.Hour
	// About 15 MB for each queue, and 12 TB of 6+3 segments.
	queueLength = 1 << 17
)

// A Segment is what the policy needs to know of one.
type Segment struct {
	ID          uint64
	MSR         bool
	DataBytes   int64
	ColumnBytes int64
	Costs       Costs
}

// A Policy holds the queue of writes and the queue of recoveries. It is safe
// for concurrent use, and its zero value is empty.
type Policy struct {
	mu                 sync.Mutex
	writes, recoveries queue
	due                map[uint64]struct{} // named since they were last judged
}

func (p *Policy) markDue(segment uint64) {
	if p.due == nil {
		p.due = map[uint64]struct{}{}
	}
	if len(p.due) < 2*queueLength {
		p.due[segment] = struct{}{}
	}
}

// Wrote counts bytes written to, or over, a segment's data.
func (p *Policy) Wrote(segment uint64, bytes int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	p.writes.add(segment, bytes, now)
	p.writes.trim(now, func(uint64) {})
	if p.recoveries.entries[segment] != nil {
		p.markDue(segment)
	}
}

// Recovered counts bytes of a segment that had to be decoded.
func (p *Policy) Recovered(segment uint64, bytes int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	p.recoveries.add(segment, bytes, now)
	p.markDue(segment)
	p.recoveries.trim(now, p.markDue)
}

// Adopt enters a segment found in MSR form at mount, with the least history
// that explains it. It ages from now.
func (p *Policy) Adopt(s Segment) {
	if s.Costs.RepairSaving > 0 {
		p.Recovered(s.ID, int64(s.Costs.Conversion/s.Costs.RepairSaving*float64(s.ColumnBytes)))
	} else {
		p.Defer(s.ID)
	}
}

// Forget drops a segment's history.
func (p *Policy) Forget(segment uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.writes.remove(segment)
	p.recoveries.remove(segment)
	delete(p.due, segment)
}

// Defer has a segment judged again later.
func (p *Policy) Defer(segment uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.markDue(segment)
}

// TakeDue returns the segments whose best form may have changed.
func (p *Policy) TakeDue() []uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recoveries.trim(time.Now(), p.markDue)
	due := slices.Sorted(maps.Keys(p.due))
	p.due = nil
	return due
}

// Judge reports whether the segment should be in MSR form, and the device
// seconds that this form would have saved so far.
//
// A segment turns to MSR only once the saving exceeds the cost of converting,
// and back only once the saving is gone. The gap keeps it from flapping.
func (p *Policy) Judge(s Segment) (msr bool, gain float64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s.DataBytes == 0 || s.ColumnBytes == 0 {
		return false, 0
	}
	gain = s.Costs.gain(float64(p.recoveries.bytes(s.ID))/float64(s.ColumnBytes), float64(p.writes.bytes(s.ID))/float64(s.DataBytes))
	if s.MSR {
		return gain > 0, gain
	}
	return gain > s.Costs.Conversion, gain
}
