// Package tolerance works out which losses of disks an array would survive.
package tolerance

import (
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/losses"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/stripe"
)

// Survives returns how many more disks may be lost, whichever they are: the
// less of what the data and the metadata allow.
func Survives(st *stores.Stores, r stripe.Redundancy) int {
	return max(0, min(r.Survives, st.Meta.Spare()))
}

// SpareWith returns the further losses that a segment would survive if just
// these disks were there.
func SpareWith(st *stores.Stores, seg stripe.Segment, present func(array.DiskID) bool) int {
	var lost []int
	for i, slot := range seg.Slots {
		if slot.Missing || !present(slot.Chunk.Disk) {
			lost = append(lost, i)
		}
	}
	p := st.Profile(seg.Profile)
	return losses.Spare(p.Code, p.Geometry, lost)
}

// SurvivesWithout reports whether, without some of the online disks, all that
// is stored could still be read and more could be written.
func SurvivesWithout(st *stores.Stores, going []array.DiskID) (bool, error) {
	goes := func(id array.DiskID) bool { return slices.Contains(going, id) }
	others := st.Disks().Where(func(d array.DiskStatus) bool { return d.State == array.Online && !goes(d.ID) })
	metadataCopies := len(slices.DeleteFunc(slices.Clone(going), func(id array.DiskID) bool { return !st.Meta.Holds(id) }))
	if code := st.Profile(0).Code; len(others) < code.Disks()-code.Tolerance() || metadataCopies > max(st.Meta.Spare(), 0) {
		return false, nil
	}
	needed := false
	err := st.Stripes.Segments(0, func(seg stripe.Segment) bool {
		needed = (seg.Live > 0 || !seg.Sealed) && slices.ContainsFunc(stores.DisksOf(seg), goes) && SpareWith(st, seg, others.Has) < 0
		return !needed
	})
	return !needed, err
}

// Dispensable reports whether silent disks may be failed. If not, the array waits for them.
func Dispensable(st *stores.Stores, silent []array.DiskID) bool {
	// The usual case, one sick disk in a whole array, needs no walk of the segments.
	if len(silent) <= Survives(st, st.Stripes.Redundancy()) {
		return true
	}
	survives, err := SurvivesWithout(st, silent)
	return survives && err == nil
}
