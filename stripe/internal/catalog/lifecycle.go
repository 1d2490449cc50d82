package catalog

import (
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// Create makes a new segment in the chunks that r names, and returns its writer.
func (c *Catalog) Create(p *segment.Profile, r segment.Record) *segment.Writer {
	c.mu.Lock()
	defer c.mu.Unlock()
	f := segment.NewWriter(c.array, c.memory, segment.New(c.nextSegment, p, r))
	f.Accepting.Store(true)
	c.nextSegment++
	c.active[f.Seg.ID] = f
	p.Segments.Add(1)
	c.changes.Add(1)
	return f
}

// UsageChanged keeps the profiles' totals in step with a segment's usage. It is
// called before the usage's record changes.
func (c *Catalog) UsageChanged(tx *metadata.Tx, id keys.SegmentID, grew int64, unused bool) {
	c.Summary.Changing(tx, id)
	if seg := c.Peek(tx, id); seg != nil {
		seg.Profile.Live.Add(grew)
	}
	if unused {
		c.NoteEmptied(id)
	}
}

// NoteEmptied has a later commit free the segment, if it is then dead.
func (c *Catalog) NoteEmptied(id keys.SegmentID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.emptied[id] = struct{}{}
}

// AnyEmptied reports whether a commit might free some segment.
func (c *Catalog) AnyEmptied() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.emptied) > 0
}

// SealDead ends the open segments whose every byte has died, since only a sealed
// one is freed.
func (c *Catalog) SealDead() error {
	if err := c.meta.Err(); err != nil {
		return err
	}
	return c.meta.View(func(tx *metadata.Tx) error {
		for _, f := range c.Writers() {
			if f.Fill.Load() > 0 && f.Unmapped.Load() == 0 && !extent.Referenced(tx, f.Seg.ID) {
				f.Seal()
				c.NoteEmptied(f.Seg.ID)
			}
		}
		return nil
	})
}

// freeEmptied deletes the records of segments that no extent names.
func (c *Catalog) freeEmptied(tx *metadata.Tx) {
	var ids []keys.SegmentID
	c.mu.Lock()
	for id := range c.emptied {
		if c.active[id] == nil {
			ids = append(ids, id)
			delete(c.emptied, id)
		}
	}
	c.mu.Unlock()
	for _, id := range ids {
		// Two tables must agree, so that one wrong count cannot free live data.
		seg := c.Peek(tx, id)
		if seg == nil || extent.UsageOf(tx, id).Referenced != 0 || extent.Referenced(tx, id) {
			continue
		}
		var key keys.Buffer
		c.Summary.Changing(tx, id)
		tx.Delete(key.Segment(metadata.TableSegments, id))
		r := seg.Record(true)
		c.freeing = append(c.freeing, r.Chunks()...)
		c.missingSlots.Add(-r.MissingSlots())
		c.damage.Forget(id)
		c.supersede(seg)
	}
}

// Replace swaps the record of a sealed and durable segment, and frees the chunks
// that it no longer names.
func (c *Catalog) Replace(old, now *segment.Segment) error {
	return c.meta.Update(func(tx *metadata.Tx) error {
		tx.AllowRestart()
		live := extent.UsageOf(tx, old.ID).Live
		if c.Peek(tx, old.ID) == nil {
			return segment.ErrGone
		}
		was, r := old.Record(true), now.Record(true)
		c.Summary.Changing(tx, old.ID)
		segment.PutRecord(tx, c.array, old.ID, r)
		kept := r.Chunks()
		c.freeing = append(c.freeing, slices.DeleteFunc(was.Chunks(), func(chunk array.Chunk) bool { return slices.Contains(kept, chunk) })...)
		c.missingSlots.Add(r.MissingSlots() - was.MissingSlots())
		now.Profile.Segments.Add(1)
		now.Profile.Live.Add(live)
		old.Profile.Live.Add(-live)
		c.supersede(old)
		return nil
	})
}

// supersede notes that a segment's record has been replaced or deleted. Until
// that is durable, the old one still bounds the losses that can be survived.
func (c *Catalog) supersede(old *segment.Segment) {
	c.cache.drop(old.ID)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.superseded = append(c.superseded, old)
	old.Profile.Segments.Add(-1)
	c.changes.Add(1)
}

// SupersededSegments lists the old records that a crash would bring back.
func (c *Catalog) SupersededSegments() []*segment.Segment {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.superseded
}
