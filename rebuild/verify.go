package rebuild

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/stripe"
)

// A verifier reads everything that is stored, for one run of a scrub or fsck.
type verifier struct {
	*coverage
	job      *jobs.Job
	repair   bool
	problems []Problem // of the labels and the metadata
}

func newVerifier(ctx context.Context, v *Volume, j *jobs.Job, repair bool) *verifier {
	return &verifier{coverage: newCoverage(ctx, v), job: j, repair: repair}
}

// structures verifies the labels and every copy of the metadata.
func (f *verifier) structures(ctx context.Context) error {
	v := f.volume
	var labels []array.LabelDamage
	var copies stripe.Report
	missed, err := f.check(ctx, v.roster().ids(), func() error {
		damage, err := v.Array.CheckLabels(f.repair)
		labels = append(slices.DeleteFunc(labels, func(bad array.LabelDamage) bool { return !bad.Repaired }), damage...)
		if err != nil {
			return err
		}
		found, err := v.Meta.Scrub(ctx, f.repair)
		copies = supersede(copies, stripe.Report{ReadBytes: found.ReadBytes, WrittenBytes: found.WrittenBytes, BadBlocks: found.BadBlocks, Repaired: found.Repaired})
		return err
	})
	f.add(gap{disks: missed, again: f.structures})
	for _, bad := range labels {
		f.problems = append(f.problems, Problem{
			Kind: "label", Repaired: bad.Repaired, Detail: fmt.Sprintf("copy %d of the label of disk %d (%q) is bad: %v", bad.Copy, bad.Disk, bad.Path, bad.Err),
		})
	}
	totals := jobs.Totals{ReadBytes: copies.ReadBytes, WrittenBytes: copies.WrittenBytes, Repaired: copies.Repaired, BadBlocks: map[uint16]int64{}}
	for _, d := range v.roster() {
		if n := copies.BadBlocks[d.ID]; n > 0 {
			totals.BadBlocks[uint16(d.ID)] = n
			f.problems = append(f.problems, Problem{
				Kind: "metadata", Repaired: copies.Repaired >= badBlocks(copies), Detail: fmt.Sprintf("%s has %s of metadata", nameDisk(d), count(n, "bad block")),
			})
		}
	}
	f.job.Outcome().Add(totals)
	f.job.Charge(copies.ReadBytes + copies.WrittenBytes)
	return err
}

// data verifies the segments from the job's cursor on, in disk order.
func (f *verifier) data(ctx context.Context, found func(stripe.SegmentID, stripe.Report), reached func(task)) error {
	v, from := f.volume, f.job.Progress().Cursor
	var tasks []task
	err := v.eachSegment(ctx, func(seg stripe.Segment) {
		// A segment opened since the scrub began is left to the next.
		if t := taskFor(seg, seg.Live); seg.Live > 0 && (seg.Sealed || !f.repair) && compareCursors(t.at, from) >= 0 {
			tasks = append(tasks, t)
		}
	})
	if err != nil {
		return err
	}
	var unmended atomic.Pointer[error]
	err = v.sweep(ctx, f.job, sweep{
		tasks: tasks, reached: reached,
		work: func(ctx context.Context, seg stripe.Segment) error { return f.segment(ctx, seg, found) },
		skipped: func(id stripe.SegmentID, why error) {
			unmended.CompareAndSwap(nil, new(fmt.Errorf("%w: segment %d: %w", errUnmended, id, why)))
		},
	})
	if err == nil {
		err = f.fillGaps(ctx)
	}
	if first := unmended.Load(); err == nil && first != nil {
		return *first
	}
	return err
}

func (f *verifier) segment(ctx context.Context, seg stripe.Segment, found func(stripe.SegmentID, stripe.Report)) error {
	v, id := f.volume, seg.ID
	var report stripe.Report
	missed, err := f.check(ctx, disksOf(seg), func() error {
		attempt, err := v.Stripes.Scrub(ctx, id, f.repair)
		report = supersede(report, attempt)
		return err
	})
	f.add(gap{disks: missed, segment: true, again: func(ctx context.Context) error {
		return v.withSegment(ctx, id, func(seg stripe.Segment) error { return f.segment(ctx, seg, found) })
	}})
	if v.account(f.job, report); err == nil {
		err = v.concludeScrub(ctx, f.job, seg, f.repair, &report)
	}
	found(id, report)
	return err
}

// supersede adds to a report what an interrupted attempt before it did. The bad
// blocks that the first left unrepaired were found again, and count once.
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

func badBlocks(r stripe.Report) (total int64) {
	for _, n := range r.BadBlocks {
		total += n
	}
	return total
}
