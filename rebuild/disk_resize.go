package rebuild

import "github.com/ecfs/ecfs/rebuild/internal/stores"

// recordShrunkSizes gives each disk that has lost some of its end a whole margin
// again, unless that would take chunks that are in use or in the reserve.
func recordShrunkSizes(st *stores.Stores) {
	// A record that is not understood has claimed no chunks, and may have any.
	if st.Stripes.Redundancy().Invalid > 0 {
		return
	}
	// Beyond the metadata's reserve, the cleaner and a conversion each have a set.
	const otherReserves = 2
	sets, copies := st.Meta.Reserve()
	for _, d := range st.Disks() {
		if err := st.Array.Shrink(d.ID, st.Array.Fit(max(copies, st.Widest()))-sets-otherReserves); err != nil {
			st.Log.Warn("the disk's size is not recorded", "disk", d.ID, "error", err)
		}
	}
}
