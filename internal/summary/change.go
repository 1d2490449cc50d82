package summary

import (
	"bytes"
	"slices"

	"github.com/ecfs/ecfs/metadata"
)

// A Change is a segment's entry before and after a commit.
type Change struct{ Was, Now Entry }

// Apply brings the summary up to date. If it fails, the summary must be discarded
// in the same transaction.
func Apply(tx *metadata.Tx, changes []Change) error {
	tallies, chunks := Tallies{}, Chunks{}
	for _, c := range changes {
		tallies.Add(c.Was, -1)
		tallies.Add(c.Now, 1)
		c.relist(tx)
		if c.Was.Settled && c.Now.Settled && slices.Equal(c.Was.Slots, c.Now.Slots) {
			continue
		}
		// A freed chunk is reused only after its commit, so the order of the changes is free.
		if err := chunks.markEntry(tx, c.Was, false); err != nil {
			return err
		}
		if err := chunks.markEntry(tx, c.Now, true); err != nil {
			return err
		}
	}
	chunks.store(tx)
	return tallies.addTo(tx)
}

func (c Change) relist(tx *metadata.Tx) {
	var was, now []byte
	if len(c.Was.Slots) > 0 {
		was = c.Was.listing()
	}
	if len(c.Now.Slots) > 0 {
		now = c.Now.listing()
	}
	if bytes.Equal(was, now) {
		return
	}
	if was != nil {
		tx.Delete(was)
	}
	if now != nil {
		tx.Put(now, nil)
	}
}

func (set Chunks) markEntry(tx *metadata.Tx, e Entry, used bool) error {
	if !e.Settled {
		return nil
	}
	for _, slot := range e.Slots {
		set.fetch(tx, slot.Chunk)
		if err := set.mark(slot.Chunk, used); err != nil {
			return err
		}
	}
	return nil
}
