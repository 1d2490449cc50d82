package catalog

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/internal/summary"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// A Distrust says why Load must walk the segments although they have a summary.
type Distrust struct {
	Checking bool  // the array is opened for fsck
	Refusal  error // the ErrSummaryRefused of an earlier Load
}

// ErrSummaryRefused means that Load began to believe the summary and found it
// wrong. The claims are given back; the catalog must be dropped for one that walks.
var ErrSummaryRefused = errors.New("the mount refused the summary")

// loadSegments claims the segments' chunks and adds up their totals.
func (c *Catalog) loadSegments(tx *metadata.Tx, distrust Distrust) error {
	s := c.Summary
	s.wanted = !summary.Empty(tx)
	s.reach, s.exists = summary.Reach(tx)
	if s.complete() && !distrust.Checking && distrust.Refusal == nil {
		if err := c.loadFromSummary(tx); err != nil {
			return fmt.Errorf("%w: %w", ErrSummaryRefused, err)
		}
		return nil
	}
	c.loadByWalk(tx)
	if fault := cmp.Or(distrust.Refusal, s.compare(tx)); fault != nil {
		s.giveUp(fault)
	}
	return nil
}

// loadFromSummary does what a walk over the segments would, and reads the records
// of the unsettled ones alone.
func (c *Catalog) loadFromSummary(tx *metadata.Tx) error {
	tallies, err := summary.ReadTallies(tx)
	if err != nil {
		return err
	}
	if err = c.loadTallies(tallies); err != nil {
		return err
	}
	chunks, err := summary.ReadChunks(tx, tallies)
	if err != nil {
		return err
	}
	if err = chunks.Claim(c.array); err != nil {
		return err
	}
	unsettled := summary.Unsettled(tx)
	for i, id := range unsettled {
		var key keys.Buffer
		value, _ := tx.Get(key.Segment(metadata.TableSegments, keys.SegmentID(id)))
		if err = c.loadSegment(tx, keys.SegmentID(id), value); err == nil {
			continue
		}
		chunks.Release(c.array)
		for _, loaded := range unsettled[:i] {
			for _, slot := range c.Summary.entryOf(tx, keys.SegmentID(loaded)).Slots {
				c.array.Release(slot.Chunk)
			}
		}
		return fmt.Errorf("segment %d: %w", id, err)
	}
	c.nextSegment = max(c.nextSegment, lastRecorded(tx)+1)
	return nil
}

func (c *Catalog) loadTallies(tallies summary.Tallies) error {
	var unplaced int64 // slots that are counted, less those that some disk has
	for g, tally := range tallies {
		p := c.Profiles.All()[keys.ProfileID(g.Profile)]
		if p == nil || slices.ContainsFunc(g.Missing.With(g.OnDisk), func(slot int) bool { return slot >= p.Columns }) {
			return fmt.Errorf("%w: profile %d is not recorded, or has fewer slots", summary.ErrWrong, g.Profile)
		}
		if g.Disk != summary.AnyDisk {
			unplaced -= tally.Segments * int64(len(g.OnDisk))
			if !c.array.Online(g.Disk) {
				c.hadAbsence.Store(true)
			}
			continue
		}
		unplaced += tally.Segments * int64(p.Columns)
		p.Segments.Add(tally.Segments)
		p.Live.Add(tally.Live)
		c.missingSlots.Add(tally.Segments * int64(len(g.Missing)))
	}
	if unplaced != 0 {
		return fmt.Errorf("%w: its tallies of segments and of disks differ by %d slots", summary.ErrWrong, unplaced)
	}
	return nil
}
