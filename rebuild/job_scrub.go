package rebuild

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/ecfs/ecfs/rebuild/internal/damage"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/move"
	"github.com/ecfs/ecfs/rebuild/internal/records"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/rebuild/internal/verify"
	"github.com/ecfs/ecfs/stripe"
)

// Scrub verifies labels, metadata, and all live data and parity, and repairs
// them. It returns ErrDataLost if anything is left damaged, and another error if
// a disk left service and could not be checked.
func (v *Volume) Scrub(ctx context.Context, progress func(Progress)) (Report, error) {
	// The resync outranks the scrub, and so comes first.
	for id, chunks := range v.Stripes.Redundancy().Lacking {
		if chunks > 0 && v.Array.Online(id) {
			v.jobs.startUnasked(JobRebuild, 0)
			break
		}
	}
	return v.perform(ctx, JobScrub, 0, progress)
}

// The scrubber verifies and repairs everything that is stored.
type scrubber struct {
	*stores.Stores
	events    *eventLog
	jobs      *jobQueue
	damage    *damage.Registry
	mover     *move.Mover
	verifier  *verify.Verifier
	lastEnded atomic.Int64 // the last complete scrub, in seconds since 1970; 0 if none
}

func newScrubber(v *Volume) *scrubber {
	return &scrubber{
		Stores: v.stores, events: v.events, jobs: v.jobs, damage: v.damage,
		mover: v.mover, verifier: v.verifier,
	}
}

func scrubWorker(v *Volume) worker {
	return worker{run: v.scrubber.run, startIfDue: v.scrubber.startIfDue}
}

// startIfDue starts a scrub if a disk has gone back to an earlier state. No segment's
// record knows which writes it lacks, and its next label will look current, so
// the job's record is all that remembers.
func (s *scrubber) startIfDue() {
	if s.Disks().HasOldCopy() {
		s.jobs.startUnasked(JobScrub, 0)
	}
}

func (s *scrubber) run(ctx context.Context, j *jobs.Job) error {
	if s.Disks().HasOldCopy() {
		j.Reach(jobs.Cursor{})
	}
	if err := s.Stripes.SealOpen(); err != nil {
		return err
	}
	checks := s.verifier.Begin(ctx, j, true)
	if err := checks.Structures(ctx); err != nil {
		return err
	}
	moves := s.mover.Moves()
	reach := func(at jobs.Cursor) {
		// A segment that has moved may now lie behind the cursor, unchecked, so a
		// resumed scrub must start over.
		if s.mover.Moves() != moves {
			at = jobs.Cursor{}
		} else if !checks.Complete() {
			return // A resumed scrub must start before what a disk missed.
		}
		j.Reach(at)
	}
	failure := checks.Data(ctx, func(stripe.SegmentID, stripe.Report) {}, func(next sweep.Task) { reach(next.At) })
	if failure != nil && !errors.Is(failure, verify.ErrUnmended) {
		reach(j.Progress().Cursor)
		return failure
	}
	if unchecked := checks.Err(); unchecked != nil {
		failure = errors.Join(failure, unchecked)
	} else {
		now := time.Now().Unix()
		s.lastEnded.Store(now)
		if err := records.Put(s.Stores, records.Scrubbed.Key(0), records.EncodeNumbers(now)); err != nil {
			return err
		}
	}
	if err := makeRepairsDurable(s.Stores, s.damage, s.events, j); err != nil {
		return err
	}
	if absent := s.Disks().Absent(); len(absent) > 0 {
		note(j, "the array is still degraded: %s", members.DescribeAbsent(absent))
	}
	for _, p := range checks.TakeFaults() {
		if p.Repaired {
			note(j, "repaired: %s", p.Detail)
		} else {
			failure = errors.Join(failure, fmt.Errorf("%s, and could not be repaired; replace the disk", p.Detail))
		}
	}
	return errors.Join(failure, s.damage.DataLost(ctx))
}

// clockWarning tells of a scrub date that would make the array look freshly
// scrubbed until that day comes.
func (s *scrubber) clockWarning() (warning string, wrong bool) {
	last := time.Unix(s.lastEnded.Load(), 0)
	return "the last scrub is dated " + last.Format(time.DateTime) + ", which has not come yet; check the clock, and run a scrub", time.Until(last) > time.Hour
}

// makeRepairsDurable ends a scrub or a repairing fsck.
func makeRepairsDurable(st *stores.Stores, known *damage.Registry, events *eventLog, j *jobs.Job) error {
	known.Save()
	if repaired := j.Outcome().Totals().Repaired; repaired > 0 {
		st.Array.FlushWritten()
		events.damageRepaired(repaired)
	}
	if len(st.Disks().Absent()) == 0 && !st.Meta.Whole() {
		// The journal went on without a disk that was retrying a bad sector.
		if err := st.Meta.Checkpoint(); err != nil && !sweep.LacksRoom(err) {
			return err
		}
	}
	zeroFreePending(st)
	return st.Meta.Commit()
}
