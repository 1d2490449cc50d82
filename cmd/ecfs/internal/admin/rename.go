package admin

import (
	"context"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/rebuild"
)

// Rename gives the array another name.
var Rename = control.Method[control.Path, Renamed, none]{Name: "rename"} // A Path carries bad bytes through, to be refused.

// Renamed is an array's name before and after Rename.
type Renamed struct{ UUID, From, To string }

func (a Array) rename(_ context.Context, name control.Path, _ plain) (Renamed, error) {
	from := a.Volume.Array.Name()
	err := rebuild.Rename(a.Volume, string(name))
	return Renamed{a.Volume.Array.UUID().String(), from, a.Volume.Array.Name()}, err
}
