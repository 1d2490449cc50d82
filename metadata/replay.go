package metadata

import (
	"errors"
	"fmt"

	"github.com/ecfs/ecfs/metadata/internal/entry"
	"github.com/ecfs/ecfs/metadata/internal/index"
	"github.com/ecfs/ecfs/metadata/internal/log"
)

// A replayer applies the log to tables that nobody else uses, and checks them
// against the totals of each commit.
type replayer struct {
	store   *Store
	tables  *tables
	fingers fingers

	at        log.Position
	last      messageHeader // the last commit, or the one that a checkpoint is exact from
	exactFrom uint64
	exact     bool  // the tables are the store as of last
	replayed  int64 // bytes of the log
	indexErr  error // the failure was the index's, and not the log's
}

// replayAll applies the checkpoint and the journal to empty tables.
func (r *replayer) replayAll() (err error) {
	if r.at, err = r.store.log.Replay(r.apply); err != nil {
		return err
	}
	return r.verify()
}

// catchUp applies the commits that the journal has gained.
func (r *replayer) catchUp() (err error) {
	r.at, err = r.store.log.ReplayFrom(r.at, r.apply)
	return err
}

func (r *replayer) apply(message []byte) error {
	h, entries, err := r.store.parseWhileOpen(message)
	if err != nil {
		return err
	}
	r.exact, r.replayed = false, r.replayed+journalCost(len(message))
	if err := eachInRun(entries, r.applyEntry); err != nil {
		return err
	}
	switch {
	case h.kind == messageCheckpointEnd:
		r.last, r.exactFrom = h, h.sequence
		r.exact = r.tables.totals() == h.totals
	case h.kind == messageCommit && h.sequence >= r.exactFrom:
		if h.sequence != r.last.sequence+1 && h.sequence != r.exactFrom {
			return fmt.Errorf("%w: commit %d follows commit %d", ErrDamaged, h.sequence, r.last.sequence)
		}
		r.last = h
		return r.verify()
	}
	return nil
}

func (r *replayer) verify() error {
	found := r.tables.totals()
	if r.exact = found == r.last.totals; !r.exact {
		return fmt.Errorf("%w: after commit %d there are %d keys with digest %016x, and should be %d with %016x",
			ErrDamaged, r.last.sequence, found.Keys, found.Digest, r.last.totals.Keys, r.last.totals.Digest)
	}
	return nil
}

func (r *replayer) applyEntry(e entry.Entry) error {
	w := &r.tables.writer
	for {
		_, miss := r.tables.apply(&r.fingers, e)
		if miss == nil {
			break
		}
		if r.indexErr = w.fetchAlone(miss); r.indexErr != nil {
			return r.indexErr
		}
	}
	if !w.due() {
		return nil
	}
	// What cannot be stored stays in memory, for as long as that lasts.
	_, _, err := w.step(alone{}, w.fetchAlone)
	if errors.Is(err, index.ErrDamaged) || err != nil && !errors.Is(err, index.ErrFull) && r.store.local.replayRefusal(r.tables) != nil {
		r.indexErr = err
		return err
	}
	return r.store.local.replayRefusal(r.tables)
}

// parseWhileOpen ends a pass over the log once the store has been closed under it.
func (s *Store) parseWhileOpen(message []byte) (messageHeader, []byte, error) {
	if err := s.unusable(); err != nil {
		return messageHeader{}, nil, err
	}
	return parseMessage(message)
}

// rebuild replays the whole log into empty tables. If their folder fails, it starts again in memory.
func rebuild(s *Store, empty *tables) (*replayer, error) {
	r := &replayer{store: s, tables: empty}
	err := r.replayAll()
	if r.indexErr != nil {
		empty.stored.Remove()
		return rebuild(s, s.local.tablesIn(nil, r.indexErr))
	}
	return r, err
}
