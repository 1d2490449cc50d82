package damage

import (
	"context"
	"fmt"

	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/words"
	"github.com/ecfs/ecfs/stripe"
)

// Inodes returns the files with bytes that cannot be read now.
func (d *Registry) Inodes(ctx context.Context) (map[uint64]bool, error) {
	inodes := map[uint64]bool{}
	var failure error
	add := func(id stripe.SegmentID, ranges []stripe.Range) {
		if len(ranges) > 0 && failure == nil {
			failure = d.Stripes.Owners(id, ranges, func(ino uint64) bool {
				inodes[ino] = true
				return ctx.Err() == nil
			})
		}
	}
	for id, ranges := range d.Known() {
		add(id, ranges)
	}
	if d.Stripes.Redundancy().Lost > 0 {
		probe := staleProbe{d.Stores, map[stripe.SegmentID][]stripe.Range{}}
		err := d.EachSegment(ctx, func(seg stripe.Segment) { add(seg.ID, probe.classify(seg)) })
		if err == nil {
			err = probe.addFailing(ctx, inodes)
		}
		if err != nil {
			return nil, err
		}
	}
	return inodes, failure
}

// DataLost saves what is known, and returns stores.ErrDataLost if any file is damaged.
func (d *Registry) DataLost(ctx context.Context) error {
	d.Save()
	inodes, err := d.Inodes(ctx)
	if err != nil || len(inodes) == 0 {
		return err
	}
	return fmt.Errorf("%w: %s cannot be read in full", stores.ErrDataLost, words.Count(len(inodes), "file"))
}
