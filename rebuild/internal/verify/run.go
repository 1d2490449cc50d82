package verify

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/rebuild/internal/words"
	"github.com/ecfs/ecfs/stripe"
)

// ErrUnmended means that Data saw every segment, but could not repair them all.
var ErrUnmended = errors.New("all data was checked, and some could not be rewritten")

// A Fault is a bad label or a bad copy of the metadata.
type Fault struct {
	Kind     string // label or metadata
	Detail   string
	Repaired bool
}

// A Run is one scrub's or fsck's reading of everything that is stored.
type Run struct {
	*coverage
	verifier *Verifier
	job      *jobs.Job
	repair   bool
	faults   []Fault
}

// Begin starts a run. It first waits for disks that are still retrying a bad sector.
func (f *Verifier) Begin(ctx context.Context, j *jobs.Job, repair bool) *Run {
	return &Run{coverage: newCoverage(ctx, f.Stores, &f.rechecks), verifier: f, job: j, repair: repair}
}

// TakeFaults returns the faults found since it was last called. Data may add
// some too, as it repeats the checks that a disk missed.
func (run *Run) TakeFaults() []Fault {
	faults := run.faults
	run.faults = nil
	return faults
}

// Structures verifies the labels and every copy of the metadata.
func (run *Run) Structures(ctx context.Context) error {
	var labels []array.LabelDamage
	var copies stripe.Report
	missed, err := run.check(ctx, run.Disks().IDs(), func() error {
		damage, err := run.Array.CheckLabels(run.repair)
		labels = append(slices.DeleteFunc(labels, func(bad array.LabelDamage) bool { return !bad.Repaired }), damage...)
		if err != nil {
			return err
		}
		found, err := run.Meta.Scrub(ctx, run.repair)
		copies = supersede(copies, stripe.Report{ReadBytes: found.ReadBytes, WrittenBytes: found.WrittenBytes, BadBlocks: found.BadBlocks, Repaired: found.Repaired})
		return err
	})
	run.add(gap{disks: missed, again: run.Structures})
	for _, bad := range labels {
		run.faults = append(run.faults, Fault{
			Kind: "label", Repaired: bad.Repaired, Detail: fmt.Sprintf("copy %d of the label of disk %d (%q) is bad: %v", bad.Copy, bad.Disk, bad.Path, bad.Err),
		})
	}
	totals := jobs.Totals{ReadBytes: copies.ReadBytes, WrittenBytes: copies.WrittenBytes, Repaired: copies.Repaired, BadBlocks: map[uint16]int64{}}
	for _, d := range run.Disks() {
		if n := copies.BadBlocks[d.ID]; n > 0 {
			totals.BadBlocks[uint16(d.ID)] = n
			run.faults = append(run.faults, Fault{
				Kind: "metadata", Repaired: copies.Repaired >= BadBlocks(copies), Detail: fmt.Sprintf("%s has %s of metadata", members.Name(d), words.Count(n, "bad block")),
			})
		}
	}
	run.job.Outcome().Add(totals)
	run.job.Charge(copies.ReadBytes + copies.WrittenBytes)
	return err
}

// Data verifies the segments from the job's cursor on, in disk order. found gets
// each one's report, from several goroutines at once. reached may be nil.
func (run *Run) Data(ctx context.Context, found func(stripe.SegmentID, stripe.Report), reached func(sweep.Task)) error {
	from := run.job.Progress().Cursor
	var tasks []sweep.Task
	err := run.EachSegment(ctx, func(seg stripe.Segment) {
		// A segment opened since the scrub began is left to the next.
		if t := sweep.TaskFor(seg, seg.Live); seg.Live > 0 && (seg.Sealed || !run.repair) && sweep.Compare(t.At, from) >= 0 {
			tasks = append(tasks, t)
		}
	})
	if err != nil {
		return err
	}
	var unmended atomic.Pointer[error]
	err = run.verifier.sweeper.Run(ctx, run.job, sweep.Sweep{
		Tasks: tasks, Reached: reached,
		Work: func(ctx context.Context, seg stripe.Segment) error { return run.checkSegment(ctx, seg, found) },
		Skipped: func(id stripe.SegmentID, why error) {
			unmended.CompareAndSwap(nil, new(fmt.Errorf("%w: segment %d: %w", ErrUnmended, id, why)))
		},
	})
	if err == nil {
		err = run.fillGaps(ctx)
	}
	if first := unmended.Load(); err == nil && first != nil {
		return *first
	}
	return err
}

func (run *Run) checkSegment(ctx context.Context, seg stripe.Segment, found func(stripe.SegmentID, stripe.Report)) error {
	id := seg.ID
	var report stripe.Report
	missed, err := run.check(ctx, stores.DisksOf(seg), func() error {
		attempt, err := run.Stripes.Scrub(ctx, id, run.repair)
		report = supersede(report, attempt)
		return err
	})
	run.add(gap{disks: missed, segment: true, again: func(ctx context.Context) error {
		return run.WithSegment(ctx, id, func(seg stripe.Segment) error { return run.checkSegment(ctx, seg, found) })
	}})
	if sweep.Account(run.job, report); err == nil {
		err = run.verifier.concludeScrub(ctx, run.job, seg, run.repair, &report)
	}
	found(id, report)
	return err
}

// supersede merges the reports of an interrupted check and its repeat. The bad
// blocks that the first left unrepaired were found again, and must count once.
func supersede(first, second stripe.Report) stripe.Report {
	second.ReadBytes += first.ReadBytes
	second.WrittenBytes += first.WrittenBytes
	second.Repaired += first.Repaired
	for _, disk := range slices.Sorted(maps.Keys(first.BadBlocks)) {
		if n := min(first.BadBlocks[disk], first.Repaired); n > 0 {
			if second.BadBlocks == nil {
				second.BadBlocks = map[array.DiskID]int64{}
			}
			second.BadBlocks[disk] += n
			first.Repaired -= n
		}
	}
	return second
}
