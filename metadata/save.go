package metadata

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/metadata/internal/entry"
	"github.com/ecfs/ecfs/metadata/internal/index"
	"github.com/ecfs/ecfs/metadata/internal/log"
	"github.com/ecfs/ecfs/metadata/internal/pages"
	"github.com/ecfs/ecfs/metadata/internal/wire"
)

// These two bound what a mount after a crash reads from the journal, and the pages
// that it changes beyond those which the cache holds.
const (
	saveJournalBytes = 16 << 20
	savePageBytes    = 64 << 20
)

// journalCost is what replaying a message reads: the log pads it to whole blocks.
func journalCost(bytes int) int64 { return int64(bytes/4096+1) * 4096 }

var errNoRoomToSave = errors.New("the array has no room to record the open stripes again")

// A saveNote ties saved pages to the journal. They hold every commit before from,
// and perhaps changes of those up to exactFrom, but no later ones.
//
//	| span 8 | block 4 | chain 8 | sequence 8 | exact from 8 | header length 4 | header |
type saveNote struct {
	from      log.Position
	sequence  uint64 // of the commit before from
	exactFrom uint64
	header    []byte // of the tree
}

func (n saveNote) encode() []byte {
	le := binary.LittleEndian
	b := le.AppendUint64(le.AppendUint32(le.AppendUint64(nil, n.from.Span), n.from.Block), n.from.Chain)
	b = le.AppendUint64(le.AppendUint64(b, n.sequence), n.exactFrom)
	return append(le.AppendUint32(b, uint32(len(n.header))), n.header...)
}

func decodeSaveNote(b []byte) (saveNote, error) {
	r := wire.NewReader(b)
	n := saveNote{log.Position{Span: r.Uint64(), Block: r.Uint32(), Chain: r.Uint64()}, r.Uint64(), r.Uint64(), r.Bytes(r.Count(1))}
	if err := r.Finish(); err != nil {
		return n, fmt.Errorf("the index's manifest: %w", err)
	}
	return n, nil
}

// A saver makes the index durable from time to time, so that a mount after a
// crash replays only the journal since then.
type saver struct {
	store   *Store
	due     signal
	unsaved atomic.Int64 // bytes of the log that a mount would replay
	mu      sync.Mutex   // held during a save
}

// review counts more bytes of the journal, and starts a save if one is due.
func (v *saver) review(journalBytes int64) {
	if v.unsaved.Add(journalBytes); v.wanted() {
		v.due.raise()
	}
}

func (v *saver) wanted() bool {
	w := &v.store.local.current().writer
	return v.unsaved.Load() >= saveJournalBytes || w.unsaved.Load() >= savePageBytes || w.pinned.Load()
}

func (v *saver) saveWhenDue() {
	for v.review(0); v.store.await(v.due); {
		if v.wanted() {
			v.saveOrWarn()
		}
	}
}

// beforeCheckpoint moves the save past the journal that a checkpoint is about to
// drop. A small store is restored as quickly as it would be caught up.
func (v *saver) beforeCheckpoint() {
	if v.store.liveBytes.Load() >= saveJournalBytes/4 {
		v.saveOrWarn()
	}
}

func (v *saver) saveOrWarn() {
	s, t := v.store, v.store.local.current()
	switch err := v.save(t); {
	case errors.Is(err, index.ErrDamaged):
		_ = s.mender.restore(t, err, s.mu.RLocker()) // a failure has stopped the store
	case err != nil && s.Err() == nil && t == s.local.current():
		s.logger.Warn("the index was not saved, so a mount after a crash will take longer", "cause", err)
	}
}

// save runs beside other work. The pages that it takes hold changes that are not
// durable, so no mount can find them until those are.
func (v *saver) save(t *tables) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	s := v.store
	// A save that fails is not tried again at once.
	restart := func() {
		v.unsaved.Store(0)
		t.writer.unsaved.Store(0)
		t.writer.pinned.Store(false)
	}
	if restart(); !s.local.saved(t) {
		return nil
	}
	// A mount replays from the last commit before the pages are taken, so that should be recent.
	if err := s.Commit(); err != nil {
		return err
	}
	var note saveNote
	draft, header, err := t.writer.snapshot(relievingLock{s}, func() error {
		if err := s.Err(); err != nil {
			return err
		} else if t != s.local.current() {
			return errors.New("it has been restored meanwhile")
		}
		restart()
		note.from, note.sequence = s.durableAt, s.durable.sequence
		return v.repeatContent(t)
	})
	if err != nil {
		return err
	}
	if err := s.Commit(); err != nil {
		return err
	}
	s.mu.RLock()
	note.exactFrom, note.header = s.durable.sequence, header
	s.mu.RUnlock()
	err = draft.Publish(note.encode())
	t.writer.pinned.Store(false)
	return err
}

// repeatContent puts the file content into the next commit once more. The pages
// lack it, and a mount will find it there.
func (v *saver) repeatContent(t *tables) error {
	s := v.store
	if bytes := t.content.Bytes(); bytes > int64(s.batchLimit/2) && !s.journalHasRoom(bytes) {
		return errNoRoomToSave
	}
	eachEntry(t.content, func(e entry.Entry) { s.batch.Add(e) })
	// The repeat must not make the next save due, and as many other bytes must pay for it first.
	v.unsaved.Add(-2 * t.content.Bytes())
	return nil
}

// saveAtClose saves tables that hold exactly what the journal does. The caller holds the lock.
func (v *saver) saveAtClose(t *tables) error {
	s, w := v.store, &t.writer
	if !s.local.saved(t) {
		return nil
	}
	err := w.flush()
	// Short mounts move their share of pages too, or garbage would outlast them all.
	// A repaired page must be moved however long that takes, or the next mount would repair it again.
	repaired := s.mender.hasRepaired()
	fetch := func(miss *pages.Miss) error {
		if !s.mender.recall(miss) {
			return w.fetchAlone(miss)
		}
		w.tree.Install(miss)
		return nil
	}
	for steps, more := 8, err == nil; more && (steps > 0 || repaired); steps-- {
		var sweepErr error
		_, more, sweepErr = w.step(alone{}, fetch)
		more = more && sweepErr == nil
	}
	if err != nil || t.content.Totals().Keys > 0 {
		// The pages lack an open stripe, which only the journal since the last save can give back.
		return err
	}
	draft, header, err := w.snapshot(alone{}, func() error { return nil })
	if err != nil {
		return err
	}
	return draft.Publish(saveNote{s.log.End(), s.durable.sequence, s.durable.sequence, header}.encode())
}
