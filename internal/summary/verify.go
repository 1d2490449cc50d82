package summary

import (
	"fmt"
	"iter"
	"maps"

	"github.com/ecfs/ecfs/metadata"
)

// Verify checks that the summary is exactly the sum of these entries.
func Verify(tx *metadata.Tx, entries iter.Seq[Entry]) error {
	tallies, chunks, listed := Tallies{}, Chunks{}, 0
	for e := range entries {
		if len(e.Slots) == 0 {
			continue
		}
		if _, ok := tx.Get(e.listing()); !ok {
			return fmt.Errorf("%w: segment %d is not listed where it belongs", ErrWrong, e.ID)
		}
		if listed++; !e.Settled {
			continue
		}
		tallies.Add(e, 1)
		for _, slot := range e.Slots {
			if err := chunks.mark(slot.Chunk, true); err != nil {
				return err
			}
		}
	}
	storedTallies, err := ReadTallies(tx)
	if err != nil {
		return err
	}
	storedChunks, err := ReadChunks(tx, storedTallies)
	stray := -(1 + len(tallies) + len(chunks) + listed)
	tx.Scan(nil, prefix(kindReach)[:1], func(_, _ []byte) bool { stray++; return true })
	switch {
	case err != nil:
		return err
	case !maps.EqualFunc(chunks, storedChunks, func(a, b *bitmap) bool { return *a == *b }):
		return fmt.Errorf("%w: it has other chunks than they do", ErrWrong)
	case !maps.Equal(tallies, storedTallies):
		return fmt.Errorf("%w: its tallies are not theirs", ErrWrong)
	case stray != 0:
		return fmt.Errorf("%w: it has %d stray records", ErrWrong, stray)
	}
	return nil
}
