package rebuild

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/stripe"
)

// errUnmended ends a sweep that has seen every segment.
var errUnmended = errors.New("all data was checked, and some could not be rewritten")

// Scrub verifies labels, metadata, and all live data and parity, and repairs
// them. It returns nil if nothing is left damaged, and ErrDataLost otherwise.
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
	problems, err := v.scrubStructures(ctx, j, true)
	if err != nil {
		return err
	}
	shifts := v.shifts.Load()
	reach := func(at jobs.Cursor) {
		// A shifted segment may now lie behind the cursor, unseen.
		if v.shifts.Load() != shifts {
			at = jobs.Cursor{}
		}
		j.Reach(at)
	}
	failure := v.scrubData(ctx, j, true, func(stripe.SegmentID, stripe.Report) {}, func(next task) { reach(next.at) })
	if failure != nil && !errors.Is(failure, errUnmended) {
		reach(j.Progress().Cursor)
		return failure
	}
	now := time.Now().Unix()
	v.scrubbed.Store(now)
	if err := v.putRecord(recordScrubbed.key(0), encodeNumbers(now)); err != nil {
		return err
	}
	if err := v.makeRepairsDurable(j); err != nil {
		return err
	}
	if absent := v.roster().absent(); len(absent) > 0 {
		note(j, "the array is still degraded: %s", describeAbsent(absent))
	}
	for _, p := range problems {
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
	return v.Meta.Commit()
}

// scrubStructures verifies the labels and every copy of the metadata.
func (v *Volume) scrubStructures(ctx context.Context, j *jobs.Job, repair bool) ([]Problem, error) {
	var problems []Problem
	labels, err := v.Array.CheckLabels(repair)
	if err != nil {
		return nil, err
	}
	for _, bad := range labels {
		problems = append(problems, Problem{
			Kind: "label", Repaired: bad.Repaired, Detail: fmt.Sprintf("copy %d of the label of disk %d (%q) is bad: %v", bad.Copy, bad.Disk, bad.Path, bad.Err),
		})
	}
	found, err := v.Meta.Scrub(ctx, repair)
	totals := jobs.Totals{ReadBytes: found.ReadBytes, WrittenBytes: found.WrittenBytes, Repaired: found.Repaired, BadBlocks: map[uint16]int64{}}
	var bad int64
	for _, n := range found.BadBlocks {
		bad += n
	}
	for _, d := range v.roster() {
		if n := found.BadBlocks[d.ID]; n > 0 {
			totals.BadBlocks[uint16(d.ID)] = n
			problems = append(problems, Problem{
				Kind: "metadata", Repaired: found.Repaired >= bad, Detail: fmt.Sprintf("%s has %s of metadata", nameDisk(d), count(n, "bad block")),
			})
		}
	}
	j.Outcome().Add(totals)
	j.Charge(found.ReadBytes + found.WrittenBytes)
	return problems, err
}

// scrubData verifies the segments from the job's cursor on, in disk order.
func (v *Volume) scrubData(ctx context.Context, j *jobs.Job, repair bool, found func(stripe.SegmentID, stripe.Report), reached func(task)) error {
	from := j.Progress().Cursor
	var tasks []task
	err := v.eachSegment(ctx, func(seg stripe.Segment) {
		// A segment opened since the scrub began is left to the next.
		if t := taskFor(seg, seg.Live); seg.Live > 0 && (seg.Sealed || !repair) && compareCursors(t.at, from) >= 0 {
			tasks = append(tasks, t)
		}
	})
	if err != nil {
		return err
	}
	var unmended atomic.Pointer[error]
	err = v.sweep(ctx, j, sweep{
		tasks: tasks, reached: reached,
		work: func(ctx context.Context, seg stripe.Segment) error {
			report, err := v.scrubSegment(ctx, j, seg, repair)
			found(seg.ID, report)
			return err
		},
		skipped: func(id stripe.SegmentID, why error) {
			unmended.CompareAndSwap(nil, new(fmt.Errorf("%w: segment %d: %w", errUnmended, id, why)))
		},
	})
	if first := unmended.Load(); err == nil && first != nil {
		return *first
	}
	return err
}

func (v *Volume) scrubSegment(ctx context.Context, j *jobs.Job, seg stripe.Segment, repair bool) (stripe.Report, error) {
	report, err := v.Stripes.Scrub(ctx, seg.ID, repair)
	v.account(j, report)
	if err != nil {
		return report, err
	}
	v.narrowDamage(seg.ID, report.Lost)
	if repair && len(report.Lost) > 0 && !v.touchesFiles(seg.ID, report.Lost) && v.Stripes.Spare(seg) >= 0 {
		// What cannot be decoded was deleted, but it shares stripes with live
		// bytes, which have no redundancy while they stay there.
		if err = v.relocate(ctx, j, seg); err == nil {
			report.Repaired = 0
			for _, n := range report.BadBlocks {
				report.Repaired += n
			}
		}
	}
	return report, err
}

// recheckDamage scrubs the segments known to be damaged: a disk that has
// returned may hold what was lacking.
func (v *Volume) recheckDamage(ctx context.Context, j *jobs.Job) error {
	for id := range v.knownDamage() {
		err := v.withSegment(ctx, id, func(seg stripe.Segment) (err error) {
			if seg.Sealed && v.whole(seg) {
				_, err = v.scrubSegment(ctx, j, seg, true)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
