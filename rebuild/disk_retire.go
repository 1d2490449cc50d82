package rebuild

import (
	"context"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/stripe"
)

// retire removes the lost disks that hold nothing any more, as far as the codes
// in use can spare them. It returns those that stay.
func retire(ctx context.Context, st *stores.Stores, j *jobs.Job, lost members.List) (staying members.List, err error) {
	if len(lost) == 0 {
		return nil, nil
	}
	if slices.ContainsFunc(lost, func(d array.DiskStatus) bool { return st.Meta.Holds(d.ID) }) {
		if err := st.Meta.Checkpoint(); err != nil {
			return nil, err
		}
	}
	holding, err := holders(ctx, st)
	if err == nil {
		// What was moved must be durable before its old place is forgotten.
		err = st.Meta.Commit()
	}
	if err != nil {
		return nil, err
	}
	for _, d := range lost {
		switch {
		case st.Array.Online(d.ID) || !st.Disks().Has(d.ID):
		case holding[d.ID] || st.Meta.Holds(d.ID) || len(st.Disks()) <= st.Widest():
			staying = append(staying, d)
		default:
			if err := st.Array.Remove(d.ID); err != nil {
				return nil, err
			}
			if j != nil {
				note(j, "%s holds nothing now, and has left the array", members.Name(d))
			}
		}
	}
	return staying, nil
}

// holders returns the disks that have a chunk of a segment in use.
func holders(ctx context.Context, st *stores.Stores) (map[array.DiskID]bool, error) {
	holding := map[array.DiskID]bool{}
	// A segment whose record is not understood may lie on any disk.
	if st.Stripes.Redundancy().Invalid > 0 {
		for _, d := range st.Disks() {
			holding[d.ID] = true
		}
	}
	return holding, st.EachSegment(ctx, func(seg stripe.Segment) {
		for _, slot := range seg.Slots {
			holding[slot.Chunk.Disk] = holding[slot.Chunk.Disk] || seg.Live > 0 || !seg.Sealed
		}
	})
}
