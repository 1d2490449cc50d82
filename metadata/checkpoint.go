package metadata

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata/internal/entry"
	"github.com/ecfs/ecfs/metadata/internal/log"
	"github.com/ecfs/ecfs/metadata/internal/pages"
)

const (
	checkpointMessageBytes = 1 << 20
	// Close waits for a checkpoint up to this size, so that short mounts finish some.
	checkpointFinishBytes = 16 << 20
	checkpointAttempts    = 4
)

// A scanAudit proves that a scan beside running work missed nothing: what it
// read, plus the later changes to the keys it had passed, must be the whole store.
type scanAudit struct {
	next   []byte // the least key not yet read
	totals entry.Totals
}

func (a *scanAudit) changed(key []byte, before, after entry.Totals) {
	if bytes.Compare(key, a.next) < 0 {
		a.totals.Keys += after.Keys - before.Keys
		a.totals.Digest += after.Digest - before.Digest
	}
}

// read appends the next page's entries to message.
func (a *scanAudit) read(t *tables, message []byte) ([]byte, *pages.Miss) {
	c, miss := t.peek(a.next)
	if miss != nil {
		return nil, miss
	}
	for e := c.Next(); e != nil; e = c.Next() {
		message = append(message, e...)
		a.totals.Add(entry.Entry(message[len(message)-len(e):]))
	}
	a.next = c.Rest
	return message, nil
}

// Checkpoint writes the whole store anew, and drops the journal before it. That
// also restores every copy, on disks that are online and not leaving.
func (s *Store) Checkpoint() error { return s.checkpointIf(func() bool { return true }) }

// checkpointIf asks wanted once no other checkpoint is running.
func (s *Store) checkpointIf(wanted func() bool) error {
	if s.readOnly {
		return ErrReadOnly
	}
	if !s.started.Load() {
		return errNotStarted
	}
	select {
	case s.checkpointing <- struct{}{}:
		defer func() { <-s.checkpointing }()
	case <-s.stopped:
		return s.Err()
	}
	if !wanted() {
		return nil
	}
	defer s.review()
	var err error
	for range checkpointAttempts {
		changes := s.array.Changes()
		err = s.writeCheckpoint()
		if errors.Is(err, log.ErrCopyFailed) && s.Err() == nil {
			if err := s.participant.Tolerable(); err != nil {
				return s.stop(err)
			}
		} else if err != nil || s.array.Changes() == changes || s.log.Whole() {
			break
		}
	}
	return err
}

func (s *Store) writeCheckpoint() error {
	if err := s.Commit(); err != nil {
		return err
	}
	c := s.log.BeginCheckpoint()
	defer c.Abandon()
	if err := s.writeEntries(c); err != nil {
		return err
	}
	// The scan saw changes that are not durable. Replay is exact once they are.
	if err := s.Commit(); err != nil {
		return err
	}
	s.saver.beforeCheckpoint()
	s.mu.RLock()
	end := s.durable
	s.mu.RUnlock()
	end.kind = messageCheckpointEnd
	if err := c.Write(end.start(nil)); err != nil {
		return err
	}
	if err := c.Flush(); err != nil {
		return err
	}
	if err := s.takeTurn(); err != nil {
		return err
	}
	defer s.endTurn()
	if err := s.log.Install(c); err != nil {
		return s.stop(err)
	}
	s.checkpointCount.Add(1)
	return nil
}

func (s *Store) writeEntries(c *log.Checkpoint) error {
	audit := &scanAudit{}
	s.setAudit(audit)
	defer s.setAudit(nil)
	header := messageHeader{kind: messageEntries}
	message := header.start(nil)
	for more := true; more; {
		if s.isClosing() && s.liveBytes.Load() > checkpointFinishBytes {
			return errClosed
		}
		var err error
		if message, more, err = s.appendPage(message, audit); err != nil {
			return err
		}
		if !more || len(message) >= checkpointMessageBytes {
			if err := c.Write(message); err != nil {
				return err
			}
			message = header.start(message)
		}
	}
	return nil
}

func (s *Store) setAudit(a *scanAudit) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.audit = a
}

// appendPage appends the next page's entries to message.
func (s *Store) appendPage(message []byte, audit *scanAudit) (_ []byte, more bool, err error) {
	for s.Err() == nil {
		s.mu.RLock()
		t := s.local.current()
		longer, miss := audit.read(t, message)
		sound := miss != nil || audit.next != nil || audit.totals == t.totals()
		s.mu.RUnlock()
		if !sound {
			// The journal has its own copy of each change, and is still right.
			cause := errors.New("the metadata in memory does not match its digest")
			return nil, false, errors.Join(fmt.Errorf("abandoning a checkpoint: %w", cause), s.mender.restore(t, cause, s.mu.RLocker()))
		}
		if miss == nil {
			return longer, audit.next != nil, nil
		}
		if err := s.mender.supply(t, miss, s.mu.RLocker()); err != nil {
			return nil, false, err
		}
	}
	return nil, false, s.Err()
}

func (s *Store) checkpointWhenDue() {
	for s.await(s.checkpointDue) {
		var err error
		if due, _ := s.judgeSpace(); due {
			err = s.Checkpoint()
		} else if s.copiesRaised.Swap(false) {
			// A want of room is told to the writer who needs the copies.
			if err = s.AwaitCopies(); errors.Is(err, array.ErrNoSpace) {
				continue
			}
		}
		if err != nil && !errors.Is(err, errClosed) && s.Err() == nil {
			s.logger.Warn("a checkpoint failed", "error", err)
			if !s.awaitJournalGrowth() {
				return
			}
		}
	}
}

// awaitJournalGrowth keeps a checkpoint that cannot succeed from being tried without end.
func (s *Store) awaitJournalGrowth() bool {
	for commits := s.commits.Load(); s.await(s.checkpointDue); {
		if s.commits.Load() != commits {
			s.checkpointDue.raise()
			return true
		}
	}
	return false
}
