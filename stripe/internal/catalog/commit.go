package catalog

import (
	"encoding/binary"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A Cut is what the catalog has given up in one commit. It takes effect only
// once that commit is durable.
type Cut struct {
	Freed      []array.Chunk
	Superseded int // how many of the catalog's, from the oldest on
}

// NoteStaged takes in what a commit has recorded of an active segment.
func (c *Catalog) NoteStaged(tx *metadata.Tx, st segment.Staging) {
	if st.First {
		c.mu.Lock()
		next := c.nextSegment
		c.mu.Unlock()
		tx.Put(keys.NextSegmentKey, binary.LittleEndian.AppendUint64(nil, uint64(next)))
	}
	if seg := st.Writer.Seg; st.Sealed {
		c.cache.put(seg)
		if extent.UsageOf(tx, seg.ID).Referenced == 0 {
			c.NoteEmptied(seg.ID)
		}
	}
}

// StageFrees deletes the records of dead segments, and adds to pending all that has been
// given up so far. One commit may stage more than once.
func (c *Catalog) StageFrees(tx *metadata.Tx, pending *Cut) {
	c.freeEmptied(tx)
	pending.Freed, c.freeing = append(pending.Freed, c.freeing...), nil
	pending.Superseded = len(c.SupersededSegments())
}

// Committed ends the writing of the sealed segments that a commit made durable.
// It reports whether one of them may be dead, which takes another commit to free.
func (c *Catalog) Committed(done Cut, stagings []segment.Staging) (again bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if done.Superseded > 0 {
		c.superseded = slices.Clone(c.superseded[done.Superseded:])
		c.changes.Add(1)
	}
	for _, st := range stagings {
		// A segment stays active, and so cannot be freed, while it has bytes that
		// are about to be mapped.
		if !st.Sealed || st.Writer.Unmapped.Load() > 0 {
			continue
		}
		seg := st.Writer.Seg
		delete(c.active, seg.ID)
		c.missingSlots.Add(st.Missing)
		seg.Writer.Store(nil)
		c.changes.Add(1)
		if _, emptied := c.emptied[seg.ID]; emptied {
			again = true
		}
	}
	return again
}
