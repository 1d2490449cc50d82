package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
)

func newDiskGrowCommand(out *console.Console) *cobra.Command {
	var size units.SizeFlag
	command := &cobra.Command{
		Use:   "grow [--size SIZE] DIR DISK",
		Short: "Take up the room of a disk that has become larger",
		Long: `Takes up the room of a member that has become larger, and overwrites whatever
lies there. With --size, it first extends an image file or a directory.`,
		Example: "  ecfs disk grow /srv/media /dev/sdb\n  ecfs disk grow --size 2T /srv/media /mnt/a/disk",
		Args:    operands("DIR", "DISK"),
		RunE: func(command *cobra.Command, args []string) error {
			disk, err := member(args[1])
			if err != nil {
				return err
			}
			return withMount(command.Context(), args[0], func(t target) error {
				growth, err := admin.GrowDisk.Call(command.Context(), t, admin.GrowRequest{Disk: disk, Size: int64(size)}, nil)
				if err != nil {
					return err
				}
				return console.Confirm(out, growth, func(w io.Writer) {
					if growth.Added == 0 {
						fmt.Fprintf(w, "Disk %d already uses all of its room. Enlarge it first, or give --size for an image or a directory.\n", growth.ID)
					} else {
						fmt.Fprintf(w, "Disk %d has grown by %s.\n", growth.ID, units.Size(growth.Added))
					}
				})
			})
		},
	}
	command.Flags().Var(&size, "size", "first extend an image file or a directory to this size")
	return command
}
