package admin

import (
	"context"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/rebuild"
)

// Trim discards the free chunks of every disk.
var Trim = control.Method[none, []rebuild.TrimmedDisk, none]{Name: "trim"}

func (a Array) trim(ctx context.Context, _ none, _ plain) ([]rebuild.TrimmedDisk, error) {
	return rebuild.Trim(ctx, a.Volume)
}
