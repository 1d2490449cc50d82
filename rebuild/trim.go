package rebuild

import (
	"context"
	"errors"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/capacity"
)

// TrimmedDisk is what a trim did to one disk.
type TrimmedDisk struct {
	ID      int    `json:"id"`
	Path    string `json:"path"`
	Bytes   int64  `json:"bytes"`             // discarded, whether or not they had been before
	Skipped string `json:"skipped,omitempty"` // why there was nothing to try
	Error   string `json:"error,omitempty"`   // why the rest was left
}

// Trim discards the free chunks of every disk in service. It takes one disk at
// a time, so that reads can go around a slow one. What keeps a single disk from
// being trimmed is in its result, and is no error.
func Trim(ctx context.Context, v *Volume) ([]TrimmedDisk, error) {
	if err := v.stores.Writable(); err != nil {
		return nil, err
	}
	if v.Stripes.Redundancy().Invalid > 0 {
		return nil, errors.New("an invalid record hides which chunks are free; unmount, and run ecfs fsck --repair")
	}
	// The chunks of deleted files are free only once the deletion is durable.
	if err := v.Meta.Commit(); err != nil {
		return nil, err
	}
	// After a failed commit, the disks may name chunks that look free. Hence the guard.
	trimmer := array.Trimmer{Array: v.Array, Spares: capacity.KeepReserve(v.stores, array.Want{}, 0).Keep, Guard: v.stores.Writable}
	var results []TrimmedDisk
	for _, d := range v.stores.Disks() {
		result := TrimmedDisk{ID: int(d.ID), Path: d.Path}
		var err error
		switch result.Bytes, err = trimmer.Trim(ctx, d.ID); {
		case errors.Is(err, errors.ErrUnsupported):
			result.Skipped = "it cannot discard"
		case errors.Is(err, array.ErrDiskGone) && d.State != array.Online:
			result.Skipped = "it is " + d.State.String()
		case err != nil:
			result.Error = err.Error()
		}
		if err := errors.Join(ctx.Err(), v.stores.Writable()); err != nil {
			return results, err
		}
		results = append(results, result)
	}
	return results, nil
}
