package stripe

import "context"

// A sweep goes through a segment's stripes in disk order, a window at a time.
type sweep struct {
	visit
	how         manner
	stripeBytes int64 // of memory, for each stripe
	// prepare says what to gather of the window's stripes.
	prepare func(g *gather, stripes []int)
	// begun, if set, runs once the first reads are on their way.
	begun func()
	// use takes the result. The window's memory counts until its writes are done.
	use func(g *gather) *writeGroup
}

type window struct {
	gather *gather
	weight int64
	writes *writeGroup
}

// runSweep keeps the disks busy with the next windows while it works on one.
func (s *Store) runSweep(ctx context.Context, sw sweep, report *Report) error {
	// A hard disk should meet all its requests for a chunk at once, since data
	// and parity lie apart. Elsewhere small windows stay in the processor's cache.
	size, depth := int64(4<<20), 3
	if s.array.Rotational() {
		size, depth = s.memory.limit/2, 2
	}
	step := int(max(1, size/sw.stripeBytes))
	var reading, writing []window
	retire := func() {
		if writes := writing[0].writes; writes != nil {
			<-writes.done
		}
		s.memory.giveUpkeep(writing[0].weight)
		writing = writing[1:]
	}
	for left := sw.live; len(reading) > 0 || len(left) > 0 && ctx.Err() == nil; {
		for len(left) > 0 && len(reading) < depth && ctx.Err() == nil {
			stripes := left[:min(step, len(left))]
			w := window{weight: int64(len(stripes)) * sw.stripeBytes}
			if !s.memory.tryUpkeep(w.weight) {
				if len(reading) > 0 {
					break
				}
				for len(writing) > 0 {
					retire()
				}
				s.memory.takeUpkeep(w.weight)
			}
			w.gather = s.newGather(sw.seg, sw.how)
			sw.prepare(w.gather, stripes)
			s.startWindow(w.gather)
			reading, left = append(reading, w), left[len(stripes):]
		}
		if len(reading) == 0 {
			break
		}
		if sw.begun != nil {
			sw.begun()
			sw.begun = nil
		}
		w := reading[0]
		w.gather.finish()
		w.writes = sw.use(w.gather)
		report.absorb(w.gather)
		report.Lost = joined(append(report.Lost, w.gather.lostData()...))
		w.gather.release()
		// What is being written is a small part of what was read.
		s.memory.giveUpkeep(w.weight - w.weight/4)
		w.weight /= 4
		reading, writing = reading[1:], append(writing, w)
		if len(writing) > depth {
			retire()
		}
	}
	for len(writing) > 0 {
		retire()
	}
	return ctx.Err()
}

// startWindow sends a window's reads. Those for hard disks are large, and if all
// got their memory side by side, no disk would begin until the last had it.
func (s *Store) startWindow(g *gather) {
	if s.array.Rotational() {
		s.startingWindow.Lock()
		defer s.startingWindow.Unlock()
	}
	g.start()
}
