package main

import (
	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/demo"
)

func newDemoCommand(out *console.Console) *cobra.Command {
	var options demo.Options
	command := &cobra.Command{
		Use:   "demo [--keep]",
		Short: "Store files on six scratch disks, lose two, and rebuild",
		Long: `Makes an array of temporary directories, mounts it, stores real files, destroys
two disks, verifies the files, rebuilds, and cleans up. It needs no root. Where
FUSE cannot be mounted, it gives the same tour without a mount.`,
		Args: operands(),
		RunE: func(command *cobra.Command, _ []string) error {
			return demo.Run(command.Context(), out, options)
		},
	}
	command.Flags().BoolVar(&options.Keep, "keep", false, "leave the array mounted")
	command.Flags().BoolVar(&options.NoMount, "no-mount", false, "give the tour without FUSE")
	return command
}
