package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
)

// rename changes an array's name, and says what will no longer find it.
func rename(ctx context.Context, out *console.Console, t target, name string) error {
	renamed, err := admin.Rename.Call(ctx, t, control.Path(name), nil)
	if err != nil {
		return err
	}
	if renamed.From != "" && !strings.EqualFold(renamed.From, renamed.To) {
		out.Warn(fmt.Sprintf("if /etc/fstab or a unit has %s, change it to %s before the next boot",
			fstabSource(renamed.From), fstabSource(cmp.Or(renamed.To, renamed.UUID))))
	}
	warnOfTakenName(ctx, out, renamed.To, renamed.UUID)
	return nil
}

// fstabSource spells ecfs:NAME as the first field of fstab must have it.
func fstabSource(name string) string {
	return mounts.SourcePrefix + strings.NewReplacer(" ", `\040`, `\`, `\134`).Replace(name)
}
