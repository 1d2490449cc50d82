package metadata

import (
	"encoding/binary"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/ecfs/ecfs/metadata/internal/entry"
	"github.com/ecfs/ecfs/metadata/internal/index"
	"github.com/ecfs/ecfs/metadata/internal/log"
	"github.com/ecfs/ecfs/metadata/internal/pages"
	"github.com/ecfs/ecfs/metadata/internal/wire"
)

// A folder that has been damaged this often during one mount is given up.
const maxRestores = 8

// A replayer applies messages to the tree, and checks it against their totals.
type replayer struct {
	local     *localIndex
	last      messageHeader // the last commit, or the one that a checkpoint is exact from
	exactFrom uint64
	exact     bool // the tree is the store as of last
	treeErr   error
}

func (r *replayer) apply(message []byte) error {
	h, entries, err := parseMessage(message)
	if err != nil {
		return err
	}
	r.exact = false
	if err := r.applyEntries(entries); err != nil {
		return err
	}
	switch {
	case h.kind == messageCheckpointEnd:
		r.last, r.exactFrom = h, h.sequence
		r.exact = r.local.tree.Totals() == h.totals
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
	found := r.local.tree.Totals()
	if r.exact = found == r.last.totals; !r.exact {
		return fmt.Errorf("%w: after commit %d there are %d keys with digest %016x, and should be %d with %016x",
			ErrDamaged, r.last.sequence, found.Keys, found.Digest, r.last.totals.Keys, r.last.totals.Digest)
	}
	return nil
}

func (r *replayer) applyEntries(run []byte) error {
	for len(run) > 0 {
		e := entry.At(run)
		run = run[len(e):]
		if _, r.treeErr = r.local.tree.Apply(e); r.treeErr != nil {
			return r.treeErr
		}
		if r.local.wantsWriteback() {
			_ = r.local.writeBack(r.local.budget / 2) // what cannot be stored stays in memory
		}
	}
	return nil
}

// load brings the tree to the end of the journal, from the index if it can.
func (s *Store) load(salvage bool) error {
	cause := s.resumeIndex()
	if cause != nil {
		if !errors.Is(cause, index.ErrUnsealed) {
			s.logger.Info("restoring the index from the disks", "cause", cause)
		}
		r, err := s.replayAll(cause, nil)
		if err != nil && (!salvage || !r.exact) {
			return err
		}
		s.durable, s.salvaged = r.last, errors.Join(err, s.salvaged)
	}
	// A mount should start small, however much it had to read.
	if small := s.local.budget / 4; s.local.stored != nil && s.local.tree.Cached() > small {
		_ = s.local.writeBack(0) // as above
		s.local.tree.Evict(small / 2)
		debug.FreeOSMemory()
	}
	return nil
}

// saveIndex writes out the tree, which must hold exactly what the journal does.
// The manifest's note is:
//
//	| span 8 | block 4 | chain 8 | sequence 8 | directory length 4 | directory |
func (s *Store) saveIndex() {
	x := &s.local
	if x.stored == nil || x.scratch {
		return
	}
	err := x.writeBack(0)
	if err == nil && x.tree.Withholds() {
		// The pages lack an open stripe, which only the disks can give back.
		return
	}
	if err == nil {
		le, end, directory := binary.LittleEndian, s.log.End(), x.tree.AppendDirectory(nil)
		note := le.AppendUint64(le.AppendUint32(le.AppendUint64(nil, end.Span), end.Block), end.Chain)
		note = le.AppendUint32(le.AppendUint64(note, s.durable.sequence), uint32(len(directory)))
		err = x.stored.Seal(append(note, directory...))
	}
	if err != nil {
		s.logger.Warn("the index was not saved, and the next mount will restore it", "cause", err)
	}
}

// resumeIndex opens the saved index and catches it up, or says why it cannot.
func (s *Store) resumeIndex() error {
	x := &s.local
	if x.folder == nil || x.scratch {
		return index.ErrUnsealed
	}
	var note []byte
	var err error
	if x.stored, note, err = x.folder.Open(); err != nil {
		return err
	}
	fields := wire.NewReader(note)
	position := log.Position{Span: fields.Uint64(), Block: fields.Uint32(), Chain: fields.Uint64()}
	sequence, directory := fields.Uint64(), fields.Bytes(fields.Count(1))
	if err := fields.Finish(); err != nil {
		return fmt.Errorf("the index's manifest: %w", err)
	}
	if x.tree, err = pages.Reopen(directory, x.stored, x.budget); err != nil {
		return err
	}
	x.tree.Withhold(fileContent)
	r := replayer{local: x, last: messageHeader{messageCommit, sequence, x.tree.Totals()}}
	if err := s.log.ReplayFrom(position, r.apply); err != nil {
		return fmt.Errorf("the index is of commit %d: %w", sequence, err)
	}
	s.durable = r.last
	return nil
}

// replayAll makes a new tree of the checkpoint, the journal and a run of later changes.
func (s *Store) replayAll(cause error, uncommitted []byte) (*replayer, error) {
	x := &s.local
	x.restores, x.restoreCause = x.restores+1, cause
	for inMemory := x.restores > maxRestores; ; inMemory = true {
		if inMemory {
			x.resetInMemory()
			x.keepInMemory(cause)
		} else {
			x.reset()
		}
		r := &replayer{local: x}
		err := s.log.Replay(r.apply)
		if err == nil {
			err = r.verify()
		}
		if err == nil {
			err = r.applyEntries(uncommitted)
		}
		if cause = r.treeErr; cause == nil {
			return r, err
		}
	}
}

// restoreIndex replaces a tree that has lost a page. The caller holds the lock,
// and may be halfway through an Update. If it fails, the store has stopped.
func (s *Store) restoreIndex(cause error) error {
	s.logger.Warn("restoring the index from the disks", "cause", cause)
	want := s.local.tree.Totals()
	// The commit being written may be in the journal already; twice does no harm.
	uncommitted := s.batch.AppendTo(append([]byte(nil), s.cut[min(len(s.cut), messageHeaderBytes):]...))
	_, err := s.replayAll(cause, uncommitted)
	if err == nil && s.local.tree.Totals() != want {
		err = errors.New("what the disks hold does not match the digest in memory")
	}
	if err != nil {
		s.unusable = s.stop(fmt.Errorf("restoring the index (%w): %w", cause, err))
	}
	return s.unusable
}
