package upkeep

import (
	"context"
	"sync"
)

// turns let one scan at a time start its windows, in the order in which the scans
// began. That is the order of the segments on the disks.
type turns struct {
	mu   sync.Mutex    // guards last
	last chan struct{} // closed when the latest turn ends
}

// take joins the line. The turn has come once ready is closed. The caller must call
// end, and may do so more than once.
func (t *turns) take() (ready <-chan struct{}, end func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	before, own := t.last, make(chan struct{})
	if before == nil {
		before = make(chan struct{})
		close(before)
	}
	t.last = own
	return before, sync.OnceFunc(func() { close(own) })
}

// sharesDisks reports whether any two segments like this one have nearly all their disks in common.
func (u *Runner) sharesDisks(v pinnedSegment) bool {
	return u.Array.Serving() <= v.seg.Profile.Columns+1
}

// inBands reports whether a scan goes over hard disks, and through several bands.
func (u *Runner) inBands(sc scan) bool {
	band := sc.seg.Profile.Geometry.Band()
	return u.Array.Rotational() && len(sc.live) > 0 && sc.live[0]/band != sc.live[len(sc.live)-1]/band
}

// awaitTurn readies a scan in bands. The caller holds no memory yet. It ends its turn
// once its last window has started, and may do so more than once.
func (u *Runner) awaitTurn(ctx context.Context, sc scan) (end func()) {
	// No window can be verified without the tables, and the heads would reach those
	// only after the later windows. A scrub judges their copies by itself.
	opts := sc.opts
	opts.Heal = opts.Heal && !opts.Thorough
	loadTables := func() { u.Engine.LoadTables(sc.seg, sc.seg.EverySlot(), opts) }
	if !u.sharesDisks(sc.pinnedSegment) {
		loadTables()
		return func() {}
	}
	// Segments on the same disks would make the heads seek between their windows.
	ready, end := u.turns.take()
	loadTables()
	select {
	case <-ready:
	case <-ctx.Done():
	}
	return end
}
