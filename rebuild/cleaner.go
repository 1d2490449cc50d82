package rebuild

import (
	"context"
	"errors"

	"github.com/ecfs/ecfs/rebuild/internal/damage"
	"github.com/ecfs/ecfs/rebuild/internal/move"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/stripe"
)

const (
	// A writer that is out of space has segments cleaned up to this share live.
	fullestOnDemand = 1 - 1.0/128
	keptVictims     = 1024
)

// The cleaner frees segments by relocating their live bytes, emptiest first. It
// serves writers and jobs that have run out of space; the clean job works ahead of them.
type cleaner struct {
	*stores.Stores
	damage   *damage.Registry
	mover    *move.Mover
	usage    *usageMeter
	switcher *switcher

	reclaiming  chan struct{} // a lock, which guards the fields below
	victims     []victim      // left over from the last search
	fruitlessAt usageStamp    // when a search last freed nothing
}

func newCleaner(v *Volume) *cleaner {
	return &cleaner{
		Stores: v.stores, damage: v.damage, mover: v.mover, usage: v.usage,
		switcher: v.switcher, reclaiming: make(chan struct{}, 1),
	}
}

// A victim is a segment that is worth cleaning.
type victim struct {
	id    stripe.SegmentID
	share float64 // of its bytes that are live
	live  int64
}

// findVictims returns the emptiest sealed segments that are at most this full.
func (c *cleaner) findVictims(ctx context.Context, fullest float64) ([]victim, error) {
	damaged := c.damage.Known()
	emptiest, err := c.Stripes.Emptiest(ctx, fullest, keptVictims, func(id stripe.SegmentID) bool { return !c.TouchesFiles(id, damaged[id]) })
	found := make([]victim, len(emptiest))
	for i, seg := range emptiest {
		found[i] = victim{seg.ID, float64(seg.Live) / float64(seg.Bytes), seg.Live}
	}
	return found, err
}

// reclaim frees some space for a caller that has none, and reports whether it did.
func (c *cleaner) reclaim(ctx context.Context) bool {
	select {
	case c.reclaiming <- struct{}{}:
		defer func() { <-c.reclaiming }()
	case <-ctx.Done():
		return false
	}
	if c.switcher.giveBackSpace(ctx) {
		return true
	}
	for searched := false; ctx.Err() == nil; {
		if len(c.victims) == 0 {
			// A search may walk every segment, so one that failed waits for files to change.
			now := c.usage.stamp()
			if searched || now == c.fruitlessAt {
				c.fruitlessAt = now
				return false
			}
			c.victims, _ = c.findVictims(ctx, fullestOnDemand)
			searched = true
			continue
		}
		next, cleaned := c.victims[0], false
		c.victims = c.victims[1:]
		err := c.WithSegment(ctx, next.id, func(seg stripe.Segment) error {
			cleaned = true
			return c.mover.Relocate(ctx, nil, seg)
		})
		switch {
		case err == nil && cleaned:
			return true
		case err != nil && !errors.Is(err, stripe.ErrDamaged):
			c.Log.Warn("a segment could not be cleaned", "segment", next.id, "cause", err)
			c.victims = nil
			return false
		}
	}
	return false
}
