package appender

import (
	"maps"
	"sync"

	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
	"github.com/ecfs/ecfs/stripe/internal/space"
)

// A head is a place where the log grows. It has one open segment at a time, and
// writes with equal heads lie side by side.
type head struct {
	profile keys.ProfileID
	// Bytes that upkeep relocates have proved long-lived. Kept apart from new ones,
	// they are less likely to be moved again.
	relocated bool
	run       runID
}

// A runID tells apart the heads that take growing files. See Runs.
type runID int

const (
	noRun      runID = iota
	interimRun       // for bytes that the mover will take on
	crowdRun         // for files that got no head of their own
	firstOwnRun
)

// headFor decides which writes share an open segment.
func headFor(p *segment.Profile, why space.Purpose) head {
	return head{profile: p.ID, relocated: why != space.ForUsers}
}

// mostHeads bounds the open segments that files share, each of which keeps a stripe
// and its checksum tables in memory. Runs bounds the others.
const mostHeads = 8

// A headTable has the open segment of each head. A segment that is full or sealed
// stops accepting writes, and from then on counts as absent here.
type headTable struct {
	mu   sync.Mutex // guards open; nothing waits under it
	open map[head]*segment.Writer
}

func (t *headTable) get(h head) *segment.Writer {
	t.mu.Lock()
	defer t.mu.Unlock()
	if f := t.open[h]; f != nil && f.Accepting.Load() {
		return f
	}
	return nil
}

// set gives h the segment that create makes. If that is one too many, it also
// returns the oldest, for the caller to seal.
func (t *headTable) set(h head, create func() *segment.Writer) (f, evicted *segment.Writer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.prune()
	shared := 0
	for other, open := range t.open {
		if other.run >= firstOwnRun {
			continue
		}
		if shared++; evicted == nil || open.Seg.ID < evicted.Seg.ID {
			evicted = open
		}
	}
	if shared < mostHeads || h.run >= firstOwnRun {
		evicted = nil
	}
	f = create()
	f.ForRuns.Store(h.run != noRun)
	t.open[h] = f
	return f, evicted
}

// adopt gives h a segment that exists, unless h has one.
func (t *headTable) adopt(h head, f *segment.Writer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.prune()
	if t.open[h] == nil {
		f.Accepting.Store(true)
		f.ForRuns.Store(false)
		t.open[h] = f
	}
}

// takeOver gives h the oldest segment of its profile that growing files have open.
// It returns nil if there is none.
func (t *headTable) takeOver(h head) (f *segment.Writer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.prune()
	var from head
	for other, open := range t.open {
		if other.run != noRun && other.profile == h.profile && (f == nil || open.Seg.ID < f.Seg.ID) {
			from, f = other, open
		}
	}
	if f != nil {
		delete(t.open, from)
		f.ForRuns.Store(false)
		t.open[h] = f
	}
	return f
}

// count is the number of open segments.
func (t *headTable) count() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.prune()
	return len(t.open)
}

func (t *headTable) prune() {
	maps.DeleteFunc(t.open, func(_ head, f *segment.Writer) bool { return !f.Accepting.Load() })
}
