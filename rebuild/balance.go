package rebuild

import (
	"context"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/stripe"
)

// Disks whose fill differs by less than this share are even.
const evenWithin = 0.02

// A shift moves some of one segment's chunks to other disks.
type shift struct {
	task     task
	from, to []array.DiskID
}

// planBalance finds the moves that leave every disk equally full, which keeps
// all of the array's capacity usable, and that spread each segment over the
// failure domains.
func (v *Volume) planBalance(ctx context.Context) ([]shift, error) {
	disks := v.roster().usable()
	var shifts []shift
	err := v.eachSegment(ctx, func(seg stripe.Segment) {
		if !seg.Sealed || seg.Live == 0 || !v.whole(seg) {
			return
		}
		s := shift{task: taskFor(seg, 0)}
		hosts := disksOf(seg)
		for {
			from, to := bestMove(disks, seg, hosts, s, v.shape(seg.Profile).code.Tolerance())
			if from == nil {
				break
			}
			chunks := int64(len(slotsOn(seg, from.ID)))
			from.Free, to.Free = from.Free+chunks, to.Free-chunks
			hosts[slices.Index(hosts, from.ID)] = to.ID
			s.from, s.to = append(s.from, from.ID), append(s.to, to.ID)
			s.task.bytes += chunks * v.chunkBytes(seg)
		}
		if len(s.from) > 0 {
			shifts = append(shifts, s)
		}
	})
	return shifts, err
}

// bestMove returns the move that gains most for one segment, or nils.
func bestMove(disks roster, seg stripe.Segment, hosts []array.DiskID, sofar shift, tolerance int) (from, to *array.DiskStatus) {
	inDomain := map[string]int{}
	var sources, targets []*array.DiskStatus
	for i := range disks {
		switch d := &disks[i]; {
		case slices.Contains(hosts, d.ID):
			if d.Domain != "" {
				inDomain[d.Domain]++
			}
			if !slices.Contains(sofar.to, d.ID) {
				sources = append(sources, d)
			}
		case !slices.Contains(sofar.from, d.ID):
			targets = append(targets, d)
		}
	}
	fill := func(d *array.DiskStatus, more int64) float64 {
		return float64(d.Chunks-d.Free+more) / float64(d.Chunks)
	}
	best := evenWithin
	for _, source := range sources {
		chunks := int64(len(slotsOn(seg, source.ID)))
		for _, target := range targets {
			crosses := source.Domain != target.Domain
			if target.Free < chunks || crosses && inDomain[target.Domain] >= max(tolerance, 1) {
				continue
			}
			gain := fill(source, 0) - fill(target, chunks)
			if crosses && inDomain[source.Domain] > max(tolerance, 1) {
				// Surviving the loss of a domain outweighs any unevenness.
				gain += 2
			}
			if gain > best {
				best, from, to = gain, source, target
			}
		}
	}
	return from, to
}

func (v *Volume) balance(ctx context.Context, j *jobs.Job) error {
	if err := v.Stripes.SealOpen(); err != nil {
		return err
	}
	shifts, err := v.planBalance(ctx)
	if err != nil || len(shifts) == 0 {
		return err
	}
	bySegment, tasks := map[stripe.SegmentID]shift{}, make([]task, len(shifts))
	for i, s := range shifts {
		bySegment[s.task.id()], tasks[i] = s, s.task
	}
	err = v.sweep(ctx, j, sweep{
		tasks: tasks,
		work: func(ctx context.Context, seg stripe.Segment) error {
			m, s := v.newMove(seg), bySegment[seg.ID]
			for i, from := range s.from {
				// A move that has become impossible is left out.
				if len(slotsOn(seg, from)) > 0 {
					_ = m.vacate(from, s.to[i:i+1])
				}
			}
			return m.carryOut(ctx, j)
		},
		skipped: func(stripe.SegmentID, error) {},
	})
	if err != nil {
		return err
	}
	v.regroupIfUneven()
	return v.Meta.Commit()
}
