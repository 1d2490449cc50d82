package main

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/daemon"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mountopt"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
	"github.com/ecfs/ecfs/rebuild"
)

// The names under which mount(8) and umount(8) look for their helpers.
const (
	mountHelperName   = "mount.ecfs"
	fuseHelperName    = "mount.fuse.ecfs" // for a remount without a line in fstab
	unmountHelperName = "umount.fuse.ecfs"
)

// helperFlags are passed to both helpers; only a namespace matters.
type helperFlags struct{ namespace string }

func (f *helperFlags) addTo(command *cobra.Command) {
	command.Flags().BoolP("no-mtab", "n", false, "ignored")
	command.Flags().BoolP("verbose", "v", false, "ignored")
	command.Flags().StringP("types", "t", "", "ignored")
	command.Flags().StringVarP(&f.namespace, "namespace", "N", "", "refused")
	command.PreRunE = func(*cobra.Command, []string) error {
		if f.namespace != "" {
			return exit.Advise(exit.Usagef("cannot switch to another mount namespace"), "Run the command there, with nsenter(1).")
		}
		return nil
	}
}

func newMountHelperCommand(out *console.Console) *cobra.Command {
	var (
		request = mountRequest{byMount8: true}
		fake    bool
	)
	command := &cobra.Command{
		Use:    mountHelperName + " SOURCE DIR [-sfnv] [-o OPTIONS]",
		Hidden: true,
		Short:  "Mount an ecfs array for mount(8) and /etc/fstab",
		Long: `SOURCE is ecfs:UUID, ecfs:NAME, or the absolute paths of the disks joined by colons.
Do not use UUID= or LABEL=: mount(8) cannot resolve them for ecfs, and with nofail
it then mounts nothing and reports success.

` + mountOptionsHelp,
		Example: "  ecfs:media  /srv/media  ecfs  defaults,nofail,allow_other  0 0",
		Args:    operands("SOURCE", "DIR"),
		RunE: func(command *cobra.Command, args []string) error {
			request.sources, request.dir = attach.SplitSource(args[0]), args[1]
			switch {
			case fake:
				return request.validate()
			case !mountopt.IsRemount(request.options) && alreadyMounted(command.Context(), request):
				return nil
			}
			return request.run(command.Context(), out)
		},
	}
	command.Flags().StringArrayVarP(&request.options, "options", "o", nil, "mount `OPTIONS`")
	command.Flags().BoolVarP(&request.sloppy, "sloppy", "s", false, "ignore unknown options")
	command.Flags().BoolVarP(&fake, "fake", "f", false, "check the options and the mount point, and mount nothing")
	new(helperFlags).addTo(command)
	return command
}

func (r mountRequest) validate() error {
	if _, err := mountopt.Parse(r.options, r.sloppy); err != nil {
		return exit.With(exit.Usage, err)
	}
	if _, err := attach.Sources(r.sources); err != nil {
		return err
	}
	_, err := mounts.Resolve(r.dir)
	return err
}

// alreadyMounted lets `mount -a` pass: it cannot tell that ecfs:NAME is the ecfs:UUID in the mount table.
func alreadyMounted(ctx context.Context, r mountRequest) bool {
	place, err := mounts.Resolve(r.dir)
	if err != nil || place.Mount == nil || place.Mount.Dir != place.Path {
		return false
	}
	status, err := mountedTarget(*place.Mount).status(ctx)
	if _, optionsErr := mountopt.Parse(r.options, r.sloppy); err != nil || optionsErr != nil {
		return false
	}
	if name, isName := attach.CutSource(r.sources[0]); isName {
		return strings.EqualFold(name, status.Name) || strings.EqualFold(name, status.UUID)
	}
	return slices.ContainsFunc(status.Disks, func(disk rebuild.Disk) bool { return slices.Contains(r.sources, disk.Path) })
}

func newUnmountHelperCommand(out *console.Console) *cobra.Command {
	var lazy, force bool
	command := &cobra.Command{
		Use:    unmountHelperName + " DIR [-flnrv]",
		Hidden: true,
		Short:  "Unmount an ecfs array for umount(8)",
		Long: `Makes umount(8) wait as "ecfs unmount" does, so that at shutdown nothing
beneath the array is taken away before its last commit.`,
		Args: operands("DIR"),
		RunE: func(command *cobra.Command, args []string) error {
			mount, err := findMountToDetach(command.Context(), args[0])
			switch {
			case err != nil:
				return err
			case force:
				return mount.Abort()
			case lazy:
				return mount.DetachLazily()
			}
			err = daemon.Unmount(command.Context(), mount)
			switch {
			case errors.Is(err, daemon.ErrMountedElsewhere): // as with any bind mount
				return nil
			case errors.Is(err, daemon.ErrDaemonWasDead):
				out.Warn(err.Error())
				return nil
			case errors.Is(err, control.ErrNoDaemon): // as from another network namespace
				return mount.Detach()
			}
			return err
		},
	}
	command.Flags().BoolVarP(&lazy, "lazy", "l", false, "detach now, and end the daemon when the last user leaves")
	command.Flags().BoolVarP(&force, "force", "f", false, "cut off the mount's users")
	command.Flags().BoolP("read-only", "r", false, "ignored")
	new(helperFlags).addTo(command)
	return command
}
