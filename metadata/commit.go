package metadata

import (
	"sync/atomic"
	"time"

	"github.com/ecfs/ecfs/internal/feature"
	"github.com/ecfs/ecfs/metadata/internal/log"
)

// commitDelay leaves three of the promised five seconds for the commit itself.
const commitDelay = 2 * time.Second

type committer struct {
	started     atomic.Bool
	participant Participant

	turn      chan struct{} // held by whoever writes to the journal
	begun     atomic.Uint64 // rounds of committing
	finished  atomic.Uint64 // the last round that is durable
	durable   messageHeader // of the last commit; changes under both turn and mu
	durableAt log.Position  // after that commit
	commits   atomic.Uint64
	required  atomic.Uint32 // the feature.Set that updates have asked for

	touched   atomic.Bool
	armed     atomic.Bool
	due       atomic.Pointer[time.Time] // of the commit that is armed
	changed   signal
	batchFull signal
}

func (s *Store) takeTurn() error {
	select {
	case s.turn <- struct{}{}:
	case <-s.stopped:
		return s.Err()
	}
	err := s.Err()
	if err != nil {
		s.endTurn()
	}
	return err
}

func (s *Store) endTurn() { <-s.turn }

// Commit makes every Update durable that returned before the call. Concurrent
// callers share one commit, and with nothing changed it writes nothing.
func (s *Store) Commit() error {
	if s.readOnly {
		return s.Err()
	}
	earlier := s.begun.Load()
	if err := s.takeTurn(); err != nil {
		return err
	}
	defer s.endTurn()
	if !s.started.Load() {
		return errNotStarted
	}
	if s.finished.Load() > earlier {
		return nil
	}
	return s.commit()
}

// commit runs one round. The caller holds the turn.
func (s *Store) commit() error {
	round := s.begun.Add(1)
	var header messageHeader
	for again := true; again; {
		var err error
		if header, err = s.cutBatch(); err != nil {
			return err
		}
		if again, err = s.participant.Flush(); err != nil {
			return s.stop(err)
		}
	}
	if err := s.Err(); err != nil {
		return err
	}
	size := len(s.cut)
	if size > 0 {
		if err := s.array.Enable(feature.Set(s.required.Load())); err != nil {
			return s.stop(err)
		}
		if err := s.log.Append(s.cut); err != nil {
			return s.stop(err)
		}
		end := s.log.End()
		s.mu.Lock()
		s.durable, s.durableAt, s.cut = header, end, s.cut[:0]
		if cap(s.cut) > 4*s.batchLimit {
			s.cut = nil
		}
		s.mu.Unlock()
		s.commits.Add(1)
		s.largestCommit.Store(max(s.largestCommit.Load(), int64(size)))
	}
	s.finished.Store(round)
	s.participant.Committed()
	if size > 0 {
		s.review()
		s.saver.review(journalCost(size))
	}
	return nil
}

// cutBatch moves the batch, with what the participant stages, to the commit being written.
func (s *Store) cutBatch() (messageHeader, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.touched.Store(false)
	s.tx.restarts = 0 // the participant runs once
	err := s.change(func(tx *Tx) error {
		s.participant.Stage(tx)
		return nil
	})
	if err != nil {
		return messageHeader{}, err
	}
	header := messageHeader{messageCommit, s.durable.sequence + 1, s.local.current().totals()}
	if s.batch.Size() > 0 || s.log.Empty() {
		if len(s.cut) == 0 {
			s.cut = header.start(s.cut)
		}
		s.cut = s.batch.AppendTo(s.cut)
		header.put(s.cut)
		s.batch.Reset()
		s.relieve()
	}
	return header, nil
}

// uncommitted returns the changes that the journal may lack. The caller holds the lock.
func (s *Store) uncommitted() []byte {
	return s.batch.AppendTo(append([]byte(nil), s.cut[min(len(s.cut), messageHeaderBytes):]...))
}

// Touch tells the store that the participant has something to stage. It takes no lock.
func (s *Store) Touch() {
	if !s.touched.Load() {
		s.touched.Store(true)
	}
	s.arm()
}

func (s *Store) arm() {
	if !s.armed.Load() && s.armed.CompareAndSwap(false, true) {
		due := time.Now().Add(commitDelay)
		s.due.Store(&due)
		s.changed.raise()
	}
}

func (s *Store) pending() bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.batch.Size() > 0 || s.touched.Load()
}

// commitInTime commits soon after a change, and sleeps while there is none. The delay
// counts from the change, so it runs on while an earlier commit is being written.
func (s *Store) commitInTime() {
	for s.await(s.changed) {
		timer := time.NewTimer(time.Until(*s.due.Load()))
		select {
		case <-timer.C:
		case <-s.batchFull:
		case <-s.closing:
			timer.Stop()
			return
		}
		timer.Stop()
		s.armed.Store(false)
		if s.pending() && s.Commit() != nil {
			return
		}
	}
}

// await reports whether the signal came while the store is still open.
func (s *Store) await(wake signal) bool {
	select {
	case <-wake:
		return !s.isClosing()
	case <-s.closing:
		return false
	}
}

func (s *Store) isClosing() bool {
	select {
	case <-s.closing:
		return true
	default:
		return false
	}
}
