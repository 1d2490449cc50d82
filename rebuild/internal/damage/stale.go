package damage

import (
	"context"
	"errors"
	"slices"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/stripe"
)

// A staleProbe decides what the records cannot. A chunk that missed writes still
// has its older blocks, so only a read tells whether a file that needs it is lost.
type staleProbe struct {
	*stores.Stores
	doubtful map[stripe.SegmentID][]stripe.Range
}

// classify returns the ranges of a segment that are lost whatever its stale
// chunks hold. If more would be lost without those, it notes them as doubtful.
func (p staleProbe) classify(seg stripe.Segment) (lost []stripe.Range) {
	stripes := p.Stripes
	atWorst := stripes.Unreadable(seg)
	if len(atWorst) == 0 {
		return nil
	}
	seg.Slots = slices.Clone(seg.Slots)
	for i := range seg.Slots {
		seg.Slots[i].Missing = false
	}
	if lost = stripes.Unreadable(seg); !slices.Equal(lost, atWorst) {
		p.doubtful[seg.ID] = atWorst
	}
	return lost
}

// addFailing adds to damaged the files whose doubtful bytes fail to read.
func (p staleProbe) addFailing(ctx context.Context, damaged map[uint64]bool) error {
	suspects := map[uint64]bool{}
	for id, ranges := range p.doubtful {
		if err := p.Stripes.Owners(id, ranges, func(ino uint64) bool {
			suspects[ino] = true
			return true
		}); err != nil {
			return err
		}
	}
	for ino := range suspects {
		if damaged[ino] {
			continue
		}
		if err := p.readFile(ctx, ino); errors.Is(err, stripe.ErrDamaged) {
			damaged[ino] = true
		} else if err != nil {
			return err
		}
	}
	return nil
}

// readFile reads a file's doubtful bytes, as far as the first that fails.
func (p staleProbe) readFile(ctx context.Context, ino uint64) error {
	const extentsPerLock = 1024
	for from := int64(0); ; {
		var extents []stripe.Extent
		if err := p.Meta.Read(func(tx *metadata.Tx) error {
			p.Stripes.Extents(tx, ino, from, func(e stripe.Extent) bool {
				extents, from = append(extents, e), e.FileOffset+e.Length
				return len(extents) < extentsPerLock
			})
			return nil
		}); err != nil {
			return err
		}
		for _, e := range extents {
			for _, r := range p.doubtful[e.Segment] {
				part := e.FileRange(r)
				if err := p.read(ctx, ino, part.From, part.To); err != nil {
					return err
				}
			}
		}
		if len(extents) < extentsPerLock {
			return nil
		}
	}
}

func (p staleProbe) read(ctx context.Context, ino uint64, from, to int64) error {
	const largest = 1 << 20
	for ; from < to; from += largest {
		if err := ctx.Err(); err != nil {
			return err
		}
		var reading *stripe.Reading
		err := p.Meta.Read(func(tx *metadata.Tx) error {
			reading = p.Stripes.Locate(tx, ino, from, int(min(to-from, largest)), true)
			return nil
		})
		if err == nil {
			_, err = reading.Slices()
		}
		if reading != nil {
			reading.Release()
		}
		if err != nil {
			return err
		}
	}
	return nil
}
