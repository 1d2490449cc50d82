package main

import (
	"context"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/daemon"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mountopt"
)

// remount changes the options of the mount on r.dir. As for any filesystem, the source is not looked at.
func (r mountRequest) remount(ctx context.Context) error {
	mount, err := findMountPoint(ctx, r.dir)
	if err != nil {
		return err
	}
	present, err := daemon.PresentOptions(mount)
	if err != nil {
		return err
	}
	if r.byMount8 {
		// mount(8) repeats the flags that stay, and passes "exec" and its like by leaving the opposite out.
		present.NoExec, present.NoDirAtime, present.NoSymFollow = false, false, false
	}
	options, err := mountopt.ParseRemount(r.options, r.sloppy, present)
	if err != nil {
		return exit.With(exit.Usage, err)
	}
	return adviseOnDaemon(mount, daemon.Remount(ctx, mount, options))
}
