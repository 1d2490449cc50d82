package upkeep

import "context"

// inBands reports whether a scan goes over hard disks, and through several bands.
func (u *Runner) inBands(sc scan) bool {
	band := sc.seg.Profile.Geometry.Band()
	return u.Array.Rotational() && len(sc.live) > 0 && sc.live[0]/band != sc.live[len(sc.live)-1]/band
}

// awaitTurn readies a scan in bands. The caller ends its turn once its last window has
// started, and may do so more than once.
func (u *Runner) awaitTurn(ctx context.Context, sc scan) (end func()) {
	// No window can be verified without the tables, and the heads would reach those
	// only after the later windows. A scrub judges their copies by itself.
	opts := sc.opts
	opts.Heal = opts.Heal && !opts.Thorough
	u.Engine.LoadTables(sc.seg, sc.seg.EverySlot(), opts)

	// Segments on the same disks would make the heads seek between their windows.
	if u.Array.Serving() > sc.seg.Profile.Columns+1 {
		return func() {}
	}
	return u.Memory.AwaitTurn(ctx)
}
