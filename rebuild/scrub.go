package rebuild

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/stripe"
)

// errUnmended ends a sweep that has seen every segment.
var errUnmended = errors.New("all data was checked, and some could not be rewritten")

// Scrub verifies labels, metadata, and all live data and parity, and repairs
// them. It returns ErrDataLost if anything is left damaged, and another error if
// a disk left service and could not be checked.
func (v *Volume) Scrub(ctx context.Context, progress func(Progress)) (Report, error) {
	// The resync outranks the scrub, and so comes first.
	for id, chunks := range v.Stripes.Redundancy().Lacking {
		if chunks > 0 && v.Array.Online(id) {
			_, _ = v.startJob(jobs.Record{Kind: string(JobRebuild)})
			break
		}
	}
	return v.perform(ctx, JobScrub, 0, progress)
}

// scrubOldCopies starts a scrub if a disk lacks writes that no record knows it
// to lack. Its next label hides that, so the job's record is all that remembers.
func (v *Volume) scrubOldCopies() {
	if v.roster().hasOldCopy() {
		_, _ = v.startJob(jobs.Record{Kind: string(JobScrub)})
	}
}

func (v *Volume) runScrub(ctx context.Context, j *jobs.Job) error {
	if v.roster().hasOldCopy() {
		j.Reach(jobs.Cursor{})
	}
	if err := v.Stripes.SealOpen(); err != nil {
		return err
	}
	verify := newVerifier(ctx, v, j, true)
	if err := verify.structures(ctx); err != nil {
		return err
	}
	shifts := v.shifts.Load()
	reach := func(at jobs.Cursor) {
		// A shifted segment may now lie behind the cursor, unseen.
		if v.shifts.Load() != shifts {
			at = jobs.Cursor{}
		} else if !verify.complete() {
			return // A resumed scrub must start before what a disk missed.
		}
		j.Reach(at)
	}
	failure := verify.data(ctx, func(stripe.SegmentID, stripe.Report) {}, func(next task) { reach(next.at) })
	if failure != nil && !errors.Is(failure, errUnmended) {
		reach(j.Progress().Cursor)
		return failure
	}
	if unchecked := verify.err(); unchecked != nil {
		failure = errors.Join(failure, unchecked)
	} else {
		now := time.Now().Unix()
		v.scrubbed.Store(now)
		if err := v.putRecord(recordScrubbed.key(0), encodeNumbers(now)); err != nil {
			return err
		}
	}
	if err := v.makeRepairsDurable(j); err != nil {
		return err
	}
	if absent := v.roster().absent(); len(absent) > 0 {
		note(j, "the array is still degraded: %s", describeAbsent(absent))
	}
	for _, p := range verify.problems {
		if p.Repaired {
			note(j, "repaired: %s", p.Detail)
		} else {
			failure = errors.Join(failure, fmt.Errorf("%s, and could not be repaired; replace the disk", p.Detail))
		}
	}
	return errors.Join(failure, v.dataLost(ctx))
}

func (v *Volume) makeRepairsDurable(j *jobs.Job) error {
	v.saveDamage()
	if repaired := j.Outcome().Totals().Repaired; repaired > 0 {
		v.Array.FlushWritten()
		v.emit(Event{Name: "damage-repaired", Message: count(repaired, "bad block") + " rewritten"})
	}
	if len(v.roster().absent()) == 0 && !v.Meta.Whole() {
		// The journal went on without a disk that was retrying a bad sector.
		if err := v.Meta.Checkpoint(); err != nil && !lacksRoom(err) {
			return err
		}
	}
	zeroFreePending(v)
	return v.Meta.Commit()
}

func (v *Volume) scrubSegment(ctx context.Context, j *jobs.Job, seg stripe.Segment) error {
	report, err := v.Stripes.Scrub(ctx, seg.ID, true)
	if v.account(j, report); err != nil {
		return err
	}
	return v.concludeScrub(ctx, j, seg, true, &report)
}

// concludeScrub acts on what the scrub of a segment could not decode.
func (v *Volume) concludeScrub(ctx context.Context, j *jobs.Job, seg stripe.Segment, repair bool, report *stripe.Report) (err error) {
	v.narrowDamage(seg.ID, report.Lost)
	if repair && len(report.Lost) > 0 && !v.touchesFiles(seg.ID, report.Lost) && v.Stripes.Spare(seg) >= 0 {
		// What cannot be decoded was deleted, but it shares stripes with live
		// bytes, which have no redundancy while they stay there.
		if err = v.relocate(ctx, j, seg); err == nil {
			report.Repaired = badBlocks(*report)
		}
	}
	return err
}

// recheckDamage scrubs the segments known to be damaged: a disk that has
// returned may hold what was lacking.
func (v *Volume) recheckDamage(ctx context.Context, j *jobs.Job) error {
	for id := range v.knownDamage() {
		err := v.withSegment(ctx, id, func(seg stripe.Segment) (err error) {
			if seg.Sealed && v.whole(seg) {
				err = v.scrubSegment(ctx, j, seg)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
