package verify

import (
	"context"

	"github.com/ecfs/ecfs/array"
)

// A disk that is failed this often during one job is no longer waited for.
const mostRetakes = 128

// Retakes counts how often a job has waited out each disk's retries of a bad
// sector, and taken the disk back.
type Retakes map[array.DiskID]int

// Await waits for those of the disks that fell silent during a read, and takes
// them back. It reports whether any of the disks is in service then.
func (r Retakes) Await(ctx context.Context, a *array.Array, disks []array.DiskID) (some bool) {
	for _, id := range disks {
		if !a.Online(id) && r[id] < mostRetakes && a.Retake(ctx, id) {
			r[id]++
		}
		some = some || a.Online(id)
	}
	return some
}
