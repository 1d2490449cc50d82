package rebuild

// recordShrunkSizes gives each disk that has lost some of its end a whole margin
// again, unless that would take chunks that are in use or in the reserve.
func recordShrunkSizes(v *Volume) {
	// A record that is not understood has claimed no chunks, and may have any.
	if v.options.Salvage || v.Stripes.Redundancy().Invalid > 0 {
		return
	}
	// Beyond the metadata's reserve, the cleaner and a conversion each have a set.
	const otherReserves = 2
	sets, copies := v.Meta.Reserve()
	for _, d := range v.roster() {
		if err := v.Array.Shrink(d.ID, v.Array.Fit(max(copies, v.widest()))-sets-otherReserves); err != nil {
			v.log.Warn("the disk's size is not recorded", "disk", d.ID, "error", err)
		}
	}
}
