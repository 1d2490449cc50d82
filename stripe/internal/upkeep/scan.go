package upkeep

import (
	"context"
	"slices"

	"github.com/ecfs/ecfs/internal/byterange"
	"github.com/ecfs/ecfs/stripe/internal/gather"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A scan goes through a segment's stripes in disk order, a window at a time.
type scan struct {
	pinnedSegment
	opts        gather.Options
	stripeBytes int64 // of memory, for each stripe
	// prepare says what to gather of the window's stripes.
	prepare func(g *gather.Gather, stripes []int)
	// begun, if set, runs once the first reads are on their way; in bands, the last.
	begun func()
	// use takes the result. The window's memory counts until its writes are done.
	use func(g *gather.Gather) *segment.WriteGroup
}

type window struct {
	gather *gather.Gather
	weight int64
	writes *segment.WriteGroup
}

// runScan keeps the disks busy with the next windows while it works on one.
func (u *Runner) runScan(ctx context.Context, sc scan, report *Report) error {
	// A hard disk should meet all its requests for a band at once, since a stripe's
	// cells lie apart. Elsewhere small windows stay in the processor's cache.
	size, depth, band := int64(4<<20), 3, sc.seg.Profile.Geometry.Band()
	if u.Array.Rotational() {
		size = u.Memory.Limit / 2
		if sc.seg.Profile.Geometry.Laned() {
			size = u.Memory.Limit * 2 / 3
		}
	}
	step := int(max(1, size/sc.stripeBytes))
	inBands, endTurn := u.inBands(sc), func() {}
	if inBands {
		endTurn = u.awaitTurn(ctx, sc)
		defer endTurn()
	}
	var ahead, writing []window
	retire := func() {
		if writes := writing[0].writes; writes != nil {
			<-writes.Done
		}
		u.Memory.GiveUpkeep(writing[0].weight)
		writing = writing[1:]
	}
	for left := sc.live; len(ahead) > 0 || len(left) > 0 && ctx.Err() == nil; {
		for len(left) > 0 && len(ahead) < depth && ctx.Err() == nil {
			inBand, _ := slices.BinarySearch(left, (left[0]/band+1)*band)
			stripes := left[:min(step, inBand)]
			w := window{weight: int64(len(stripes)) * sc.stripeBytes}
			if !u.Memory.TryUpkeep(w.weight) {
				if len(ahead) > 0 {
					break
				}
				for len(writing) > 0 {
					retire()
				}
				u.Memory.TakeUpkeep(w.weight)
			}
			w.gather = u.Engine.NewGather(sc.seg, sc.opts)
			sc.prepare(w.gather, stripes)
			u.startWindow(w.gather)
			ahead, left = append(ahead, w), left[len(stripes):]
		}
		if len(ahead) == 0 {
			break
		}
		if len(left) == 0 {
			endTurn()
		}
		if sc.begun != nil && (!inBands || len(left) == 0 && len(ahead) == 1) {
			sc.begun()
			sc.begun = nil
		}
		w := ahead[0]
		w.gather.Finish()
		w.writes = sc.use(w.gather)
		report.absorb(u.Array, w.gather)
		report.Lost = byterange.Merge(append(report.Lost, w.gather.LostData()...))
		w.gather.Release()
		// What is being written is a small part of what was read.
		u.Memory.GiveUpkeep(w.weight - w.weight/4)
		w.weight /= 4
		ahead, writing = ahead[1:], append(writing, w)
		if len(writing) > depth {
			retire()
		}
	}
	for len(writing) > 0 {
		retire()
	}
	return ctx.Err()
}

// startWindow sends a window's reads. Windows for hard disks are large, and their
// memory is slow to get. If several got theirs at the same time, all would be ready
// late, with the disks idle meanwhile. So they take turns.
func (u *Runner) startWindow(g *gather.Gather) {
	if u.Array.Rotational() {
		u.startingWindow.Lock()
		defer u.startingWindow.Unlock()
	}
	g.Start()
}
