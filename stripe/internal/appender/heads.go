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
}

// headFor decides which writes share an open segment.
func headFor(p *segment.Profile, why space.Purpose) head {
	return head{profile: p.ID, relocated: why != space.ForUsers}
}

// mostHeads bounds the open segments, each of which keeps a stripe and its
// checksum tables in memory.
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
	if len(t.open) >= mostHeads {
		for _, open := range t.open {
			if evicted == nil || open.Seg.ID < evicted.Seg.ID {
				evicted = open
			}
		}
	}
	f = create()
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
		t.open[h] = f
	}
}

func (t *headTable) prune() {
	maps.DeleteFunc(t.open, func(_ head, f *segment.Writer) bool { return !f.Accepting.Load() })
}
