package metadata

import (
	"sync/atomic"
	"time"
)

const (
	maxBatchLimit = 4 << 20
	// journalFloor is the sets that the journal may fill however small the checkpoint is.
	journalFloor = 4
	// journalFloorBytes lowers that for large chunks, since a mount may replay it all.
	journalFloorBytes = 64 << 20
	// maxWait bounds the wait of one Update, as a commit may itself be waiting for it.
	maxWait = time.Second
)

type space struct {
	batchLimit    int // a commit starts at this size, and writers wait at twice it
	liveBytes     atomic.Int64
	largestCommit atomic.Int64
}

// Reserve returns how many free sets of chunks, each on so many distinct disks,
// others must leave. It takes no lock.
//
// The store needs room for a new checkpoint beside the old one, for the journal
// to move on meanwhile, and for its tail to move after a crash. While it holds
// less than usual it asks for the difference, so that free space stays steady.
func (s *Store) Reserve() (sets int64, copies int) {
	return s.reserveWith(s.Margin())
}

// Margin is the bytes by which the store may grow after Reserve has risen,
// before it needs what that added.
func (s *Store) Margin() int64 { return s.array.ChunkSize() / 8 }

// LeastReserve is Reserve without the margin, for one who takes chunks to free more.
func (s *Store) LeastReserve() (sets int64, copies int) { return s.reserveWith(0) }

func (s *Store) reserveWith(margin int64) (sets int64, copies int) {
	checkpoint := s.log.SetsFor(s.liveBytes.Load() + margin)
	held, building := s.log.Sets()
	least := checkpoint + 1 + s.commitSets()
	return max(least+max(usualSets(checkpoint)-held, 0)-building, 1+s.commitSets()), s.log.Width()
}

// usualSets is what a checkpoint of so many sets and its journal may hold when space is scarce.
func usualSets(checkpoint int64) int64 { return checkpoint + 2 + checkpoint/4 }

// Shrink gives back the sets that the store holds beyond its share, by a
// checkpoint. It does nothing if there are none.
func (s *Store) Shrink() error {
	return s.checkpointIf(func() bool {
		held, _ := s.log.Sets()
		return held > usualSets(s.log.SetsFor(s.liveBytes.Load()))
	})
}

func (s *Store) commitSets() int64 { return s.log.SetsFor(s.largestCommit.Load()) }

// review decides whether a checkpoint is due, and whether writers must wait for it.
func (s *Store) review() {
	due, starved := s.judgeSpace()
	if due {
		s.checkpointDue.raise()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.starved != starved {
		s.starved = starved
		s.relieve()
	}
}

func (s *Store) judgeSpace() (due, starved bool) {
	u, checkpoint := s.log.Usage(), s.log.SetsFor(s.liveBytes.Load())
	floor := min(journalFloor, max(1, journalFloorBytes/s.array.ChunkSize()))
	due = u.Unreadable || u.JournalSets > max(u.CheckpointSets, floor) || u.CheckpointSets > 2*checkpoint+floor
	if u.CheckpointSets+u.JournalSets <= checkpoint+1 {
		return due, false // a checkpoint would give nothing back
	}
	_, building := s.log.Sets()
	beyond := s.array.Fit(s.log.Width()) - max(checkpoint-building, 0)
	return due || beyond <= 1+s.commitSets(), beyond <= s.commitSets()
}

// journalHasRoom reports whether a commit may be so much larger, and still leave room for a checkpoint.
func (s *Store) journalHasRoom(bytes int64) bool {
	_, building := s.log.Sets()
	checkpoint := max(s.log.SetsFor(s.liveBytes.Load())-building, 0)
	return s.array.Fit(s.log.Width())-checkpoint > s.commitSets()+s.log.SetsFor(bytes)
}

func (s *Store) congested() bool {
	return s.local.current().writer.overfull() || (s.starved || s.batch.Size() >= 2*s.batchLimit) && s.started.Load()
}

// awaitRelief slows a writer down. It lets go of the lock meanwhile.
func (s *Store) awaitRelief() {
	timer := time.NewTimer(maxWait)
	defer timer.Stop()
	for waiting := true; waiting && s.congested(); {
		if s.relief == nil {
			s.relief = make(chan struct{})
		}
		relief := s.relief
		s.mu.Unlock()
		select {
		case <-relief:
		case <-timer.C:
			waiting = false
		case <-s.stopped:
			waiting = false
		}
		s.mu.Lock()
	}
}

func (s *Store) relieve() {
	if s.relief != nil {
		close(s.relief)
		s.relief = nil
	}
}
