package metadata

import (
	"context"

	"github.com/ecfs/ecfs/array"
)

// SetCopies sets how many copies of the metadata are kept. If that is more than
// before, a checkpoint soon makes them. It takes no lock.
func (s *Store) SetCopies(n int) {
	raised := n > s.log.Copies()
	s.log.SetCopies(n)
	if raised && s.started.Load() && !s.log.Empty() {
		s.copiesRaised.Store(true)
		s.checkpointDue.raise()
	}
}

// AwaitCopies returns once every piece has the copies that were set, as far as
// there are disks. It fails with array.ErrNoSpace if too few disks have room.
func (s *Store) AwaitCopies() error {
	// A commit under way may be filling sets of fewer copies.
	if err := s.takeTurn(); err != nil {
		return err
	}
	s.endTurn()
	err := s.checkpointIf(func() bool {
		sets, copies := s.LeastReserve()
		return !s.log.Whole() && s.array.Fit(copies) >= sets
	})
	if err == nil && !s.log.Whole() {
		return array.ErrNoSpace
	}
	return err
}

// Spare returns how many more disks the metadata surely outlives: the online
// copies of its worst piece, less one.
func (s *Store) Spare() int { return s.log.Spare() }

// Whole reports whether every piece has as many copies as the online disks
// allow, and none on a disk that is leaving. Checkpoint makes it so.
func (s *Store) Whole() bool { return s.log.Whole() }

// Holds reports whether any of the metadata is on a disk.
func (s *Store) Holds(d array.DiskID) bool { return s.log.Holds(d) }

// A ScrubReport is what Scrub found, in blocks of 4 KiB.
type ScrubReport struct {
	ReadBytes, WrittenBytes int64
	BadBlocks               map[array.DiskID]int64
	Repaired                int64 // of BadBlocks
	Lost                    int64 // blocks that are still bad on every online copy
}

// Scrub verifies every online copy of the journal and the checkpoint. With
// repair it rewrites bad copies, and replaces what has no good one by a new checkpoint.
func (s *Store) Scrub(ctx context.Context, repair bool) (ScrubReport, error) {
	if repair && s.readOnly {
		return ScrubReport{}, ErrReadOnly
	}
	if err := s.Err(); repair && err != nil {
		return ScrubReport{}, err
	}
	found, err := s.log.Scrub(ctx, repair)
	report := ScrubReport{found.ReadBytes, found.WrittenBytes, found.Bad, found.Repaired, found.Lost}
	if err == nil && repair && report.Lost > 0 && s.started.Load() {
		if err = s.Checkpoint(); err == nil {
			report.Lost, report.Repaired = 0, 0
			for _, bad := range report.BadBlocks {
				report.Repaired += bad
			}
		}
	}
	return report, err
}

// healCopies repairs, unasked, the bad copies that opening the store read around.
func (s *Store) healCopies() {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	s.background.Go(func() {
		select {
		case <-s.closing:
			cancel()
		case <-ctx.Done():
		}
	})
	if report, err := s.Scrub(ctx, true); len(report.BadBlocks) > 0 {
		s.logger.Warn("found bad copies of the metadata", "blocks by disk", report.BadBlocks, "repaired", report.Repaired, "error", err)
	}
}

// Stats describe a store. Counts are since it was opened.
type Stats struct {
	Keys  uint64
	Bytes int64 // of keys and values, as a checkpoint would hold them

	Copies                        int
	Sets                          int64 // of chunks, one on each of Copies disks
	JournalBytes, CheckpointBytes int64 // of one copy
	UncommittedBytes              int64
	Commits, Checkpoints          uint64
	Unclean                       bool   // the store was opened after a crash
	Salvaged                      string // the damage at which Options.Salvage stopped

	CachedBytes   int64
	IndexPath     string // "" while the index is in memory
	IndexBytes    int64
	IndexProblem  string // why the index is in memory, wholly or in part, against the options
	IndexExposure string // a warning, if the disks are encrypted and the index is not
	IndexRestores int    // times it, or a page of it, was read from the disks
	RestoreCause  string // why, the last time

	PageReads       uint64 // from the index
	LockedPageReads uint64 // those of them that kept other callers waiting
}

// Stats returns the store's present figures.
func (s *Store) Stats() Stats {
	usage := s.log.Usage()
	s.mu.RLock()
	defer s.mu.RUnlock()
	stats := Stats{
		Copies: s.log.Copies(), Sets: usage.CheckpointSets + usage.JournalSets,
		JournalBytes: usage.JournalBytes, CheckpointBytes: usage.CheckpointBytes,
		UncommittedBytes: int64(s.batch.Size() + len(s.cut)),
		Commits:          s.commits.Load(), Checkpoints: s.checkpointCount.Load(),
		Unclean: s.unclean, Salvaged: describe(s.salvaged),
	}
	s.local.describe(&stats)
	return stats
}

func describe(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
