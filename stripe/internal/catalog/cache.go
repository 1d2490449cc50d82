package catalog

import (
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// segmentCache keeps decoded records, and with them their checksum tables.
type segmentCache struct {
	limit, weight int64
	segments      map[keys.SegmentID]*segment.Segment
}

func weight(seg *segment.Segment) int64 {
	return int64(len(seg.Slots) * seg.Profile.Geometry.TableBytes())
}

func (c *segmentCache) drop(id keys.SegmentID) {
	if seg := c.segments[id]; seg != nil {
		c.weight -= weight(seg)
		delete(c.segments, id)
	}
}

func (c *segmentCache) put(seg *segment.Segment) {
	c.drop(seg.ID)
	// The map's order is random, which is a fair choice of victim.
	for id := range c.segments {
		if c.weight+weight(seg) <= c.limit {
			break
		}
		c.drop(id)
	}
	c.segments[seg.ID] = seg
	c.weight += weight(seg)
}
