package rebuild

import (
	"context"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/move"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/stripe"
)

// Disks whose fill differs by less than this share are even.
const evenWithin = 0.02

// The balancer evens out the disks, as the last step of a conversion.
type balancer struct {
	*stores.Stores
	mover     *move.Mover
	sweeper   *sweep.Sweeper
	regrouper *regrouper
}

func newBalancer(v *Volume) *balancer {
	return &balancer{Stores: v.stores, mover: v.mover, sweeper: v.sweeper, regrouper: v.regrouper}
}

// A plannedMove takes one segment's chunks from each disk of from to the same one of to.
type plannedMove struct {
	task     sweep.Task
	from, to []array.DiskID
}

// plan finds the moves that leave every disk equally full, which keeps
// all of the array's capacity usable, and that spread each segment over the
// failure domains.
func (b *balancer) plan(ctx context.Context) ([]plannedMove, error) {
	disks := b.Disks().Usable()
	var moves []plannedMove
	err := b.EachSegment(ctx, func(seg stripe.Segment) {
		if !seg.Sealed || seg.Live == 0 || !b.Whole(seg) {
			return
		}
		s := plannedMove{task: sweep.TaskFor(seg, 0)}
		hosts := stores.DisksOf(seg)
		for {
			from, to := bestMove(disks, seg, hosts, s, b.Profile(seg.Profile).Code.Tolerance())
			if from == nil {
				break
			}
			chunks := int64(len(stores.SlotsOn(seg, from.ID)))
			from.Free, to.Free = from.Free+chunks, to.Free-chunks
			hosts[slices.Index(hosts, from.ID)] = to.ID
			s.from, s.to = append(s.from, from.ID), append(s.to, to.ID)
			s.task.Bytes += chunks * b.ChunkBytes(seg)
		}
		if len(s.from) > 0 {
			moves = append(moves, s)
		}
	})
	return moves, err
}

// bestMove returns the move that gains most for one segment, or nils.
func bestMove(disks members.List, seg stripe.Segment, hosts []array.DiskID, planned plannedMove, tolerance int) (from, to *array.DiskStatus) {
	inDomain := map[string]int{}
	var sources, targets []*array.DiskStatus
	for i := range disks {
		switch d := &disks[i]; {
		case slices.Contains(hosts, d.ID):
			if d.Domain != "" {
				inDomain[d.Domain]++
			}
			if !slices.Contains(planned.to, d.ID) {
				sources = append(sources, d)
			}
		case !slices.Contains(planned.from, d.ID):
			targets = append(targets, d)
		}
	}
	fill := func(d *array.DiskStatus, more int64) float64 {
		return float64(d.Chunks-d.Free+more) / float64(d.Chunks)
	}
	best := evenWithin
	for _, source := range sources {
		chunks := int64(len(stores.SlotsOn(seg, source.ID)))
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

func (b *balancer) run(ctx context.Context, j *jobs.Job) error {
	if err := b.Stripes.SealOpen(); err != nil {
		return err
	}
	moves, err := b.plan(ctx)
	if err != nil || len(moves) == 0 {
		return err
	}
	bySegment, tasks := map[stripe.SegmentID]plannedMove{}, make([]sweep.Task, len(moves))
	for i, s := range moves {
		bySegment[s.task.ID()], tasks[i] = s, s.task
	}
	err = b.sweeper.Run(ctx, j, sweep.Sweep{
		Tasks: tasks,
		Work: func(ctx context.Context, seg stripe.Segment) error {
			m, s := b.mover.Begin(seg), bySegment[seg.ID]
			for i, from := range s.from {
				// A move that has become impossible is left out.
				if len(stores.SlotsOn(seg, from)) > 0 {
					_ = m.Vacate(from, s.to[i:i+1])
				}
			}
			return m.CarryOut(ctx, j)
		},
		Skipped: func(stripe.SegmentID, error) {},
	})
	if err != nil {
		return err
	}
	b.regrouper.startIfUneven()
	return b.Meta.Commit()
}
