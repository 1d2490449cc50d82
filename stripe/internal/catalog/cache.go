package catalog

import (
	"sync"

	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// segmentCache keeps decoded records, and with them their checksum tables. Readers
// of the metadata fill it side by side; no record changes meanwhile.
type segmentCache struct {
	mu            sync.Mutex
	limit, weight int64
	segments      map[keys.SegmentID]*segment.Segment
}

func weight(seg *segment.Segment) int64 {
	return int64(len(seg.Slots) * seg.Profile.Geometry.TableBytes())
}

func (c *segmentCache) get(id keys.SegmentID) *segment.Segment {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.segments[id]
}

func (c *segmentCache) drop(id keys.SegmentID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.remove(id)
}

func (c *segmentCache) remove(id keys.SegmentID) {
	if seg := c.segments[id]; seg != nil {
		c.weight -= weight(seg)
		delete(c.segments, id)
	}
}

// share returns the cached segment, which is seg unless another reader was quicker.
func (c *segmentCache) share(seg *segment.Segment) *segment.Segment {
	c.mu.Lock()
	defer c.mu.Unlock()
	if cached := c.segments[seg.ID]; cached != nil {
		return cached
	}
	c.add(seg)
	return seg
}

func (c *segmentCache) put(seg *segment.Segment) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.remove(seg.ID)
	c.add(seg)
}

func (c *segmentCache) add(seg *segment.Segment) {
	// The map's order is random, which is a fair choice of victim.
	for id := range c.segments {
		if c.weight+weight(seg) <= c.limit {
			break
		}
		c.remove(id)
	}
	c.segments[seg.ID] = seg
	c.weight += weight(seg)
}
