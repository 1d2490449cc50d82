package metadata

import (
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/ecfs/ecfs/metadata/internal/index"
	"github.com/ecfs/ecfs/metadata/internal/pages"
)

// load brings the tables to the end of the journal, from the index if it can.
func (s *Store) load(salvage bool) error {
	x := &s.local
	r, cause := resume(s)
	if errors.Is(cause, ErrIndexFull) {
		return cause // a restoration would need still more room
	}
	if cause != nil {
		if !errors.Is(cause, index.ErrUnsaved) {
			s.logger.Info("restoring the index from the disks", "cause", cause)
		}
		x.countRestore(cause)
		var err error
		r, err = rebuild(s, x.reset())
		if x.tables.Store(r.tables); err != nil && (!salvage || !r.exact) {
			return err
		}
		s.salvaged = errors.Join(err, s.salvaged)
	}
	x.tables.Store(r.tables)
	s.durable, s.durableAt = r.last, r.at
	s.saver.unsaved.Store(r.replayed)
	// A mount should start small, however much it had to read.
	if t, small := r.tables, x.budget/4; t.stored != nil && t.public.Cached() > small {
		_ = t.writer.flush() // what cannot be stored stays in memory
		t.public.Evict(small / 2)
		debug.FreeOSMemory()
	}
	return nil
}

// resume opens the saved index and catches it up, or says why it cannot.
func resume(s *Store) (_ *replayer, err error) {
	x := &s.local
	if x.folder == nil || x.scratch {
		return nil, index.ErrUnsaved
	}
	stored, encoded, err := x.folder.Open()
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			stored.Close()
		}
	}()
	note, err := decodeSaveNote(encoded)
	if err != nil {
		return nil, err
	}
	tree, err := pages.Reopen(note.header, x.budget)
	if err != nil {
		return nil, err
	}
	t := newTables(tree, stored, x.budget)
	if _, root := tree.Peek(nil); root != nil {
		if err := t.writer.fetchAlone(root); err != nil {
			return nil, err
		}
	}
	r := &replayer{store: s, tables: t, at: note.from, exactFrom: note.exactFrom}
	r.last = messageHeader{messageCommit, note.sequence, tree.Totals()}
	if err := r.catchUp(); err != nil {
		return nil, fmt.Errorf("the index is of commit %d: %w", note.exactFrom, err)
	}
	if r.last.sequence < note.exactFrom {
		return nil, fmt.Errorf("the index is of commit %d, which the journal does not reach", note.exactFrom)
	}
	return r, nil
}
