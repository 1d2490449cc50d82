package admin

import (
	"context"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/rebuild"
)

// GrowDisk takes up the room of a member that has become larger.
var GrowDisk = control.Method[GrowRequest, Growth, none]{Name: "disk-grow"}

// GrowRequest names a member by its ID or its absolute path.
type GrowRequest struct {
	Disk control.Path `json:"disk"`
	Size int64        `json:"size"` // to extend an image or a directory to; 0 leaves it as it is
}

// Growth is what a disk has gained.
type Growth struct {
	ID    int   `json:"id"`
	Added int64 `json:"added_bytes"`
}

func (a Array) growDisk(_ context.Context, request GrowRequest, _ plain) (Growth, error) {
	if a.Volume.ReadOnly() {
		return Growth{}, rebuild.ErrReadOnly
	}
	if err := attach.RequireOutside(a.MountPoint, string(request.Disk)); err != nil {
		return Growth{}, err
	}
	id, err := a.Volume.Array.Find(string(request.Disk))
	if err != nil {
		return Growth{}, err
	}
	added, err := a.Volume.Array.Grow(id, request.Size)
	return Growth{int(id), added}, err
}
