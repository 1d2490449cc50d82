package rebuild

import (
	"context"
	"fmt"

	"github.com/ecfs/ecfs/array"
)

// A removalWatch ends a removal when the array comes to need the leaving disk.
type removalWatch struct {
	volume  *Volume
	leaving array.DiskID
	relied  roster // the other disks that were in service at the last look
	changes uint64
}

func newRemovalWatch(v *Volume, leaving array.DiskID) *removalWatch {
	return &removalWatch{volume: v, leaving: leaving, changes: v.Array.Changes(), relied: v.roster().usable()}
}

// stale reports whether the disks have changed since the last look.
func (w *removalWatch) stale() bool { return w.volume.Array.Changes() != w.changes }

// look says why the removal must end, if it must.
func (w *removalWatch) look(ctx context.Context) error {
	v := w.volume
	w.changes = v.Array.Changes()
	disks, relied := v.roster(), w.relied
	w.relied = disks.usable()
	d, _ := disks.get(w.leaving)
	absent := disks.absent()
	// To remove an absent disk is to rebuild it, which another loss makes more urgent.
	if absent.has(d.ID) {
		return nil
	}
	if gone := absent.where(func(other array.DiskStatus) bool { return relied.has(other.ID) }); len(gone) > 0 {
		return fmt.Errorf("%s stays, since %s; see ecfs status, and remove it again once the array is healthy", nameDisk(d), describeAbsent(gone))
	}
	// A disk may also have gone before a resumed job's first look, or been rebuilt around.
	if len(absent) > 0 || len(w.relied) < len(relied) {
		return v.requireRoomWithout(ctx, d)
	}
	return nil
}
