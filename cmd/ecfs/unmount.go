package main

import (
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/daemon"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
)

func newUnmountCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "unmount DIR",
		Aliases: []string{"umount"},
		Short:   "Unmount an array, and wait until its disks are released",
		Long: `Unmounts an array. It exits 0 once all is durable and the disks are released.
A mount that is in use is refused, and stays up.`,
		Args: operands("DIR"),
		RunE: func(command *cobra.Command, args []string) error {
			mount, err := findMountToDetach(command.Context(), args[0])
			if err != nil {
				return err
			}
			return daemon.Unmount(command.Context(), mount)
		},
	}
}

func findMountToDetach(ctx context.Context, operand string) (mounts.Mount, error) {
	mount, err := findMountPoint(ctx, operand)
	if err != nil {
		return mount, err
	}
	return mount, os.Chdir("/") // This process must not keep the mount busy.
}

// findMountPoint takes only a mount point, lest a mistyped inner directory take the whole array down.
func findMountPoint(ctx context.Context, operand string) (mounts.Mount, error) {
	mount, err := findMount(ctx, operand)
	if err != nil {
		return mount, err
	}
	if _, isName := attach.CutSource(operand); !isName {
		if place, err := mounts.Resolve(operand); err != nil || place.Path != mount.Dir {
			return mount, exit.Advise(fmt.Errorf("%s is not a mount point", operand), "It lies in the array mounted on "+mount.Dir+".")
		}
	}
	return mount, nil
}
