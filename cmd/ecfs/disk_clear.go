package main

import (
	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
)

func newDiskClearCommand(out *console.Console) *cobra.Command {
	return &cobra.Command{
		Use:   "clear DIR DISK",
		Short: "Reset a disk's error counts",
		Long: `Resets a disk's error counts, and the risk that came of them: after a bad cable
is replaced, for example. A risk that you set, or that SMART calls for, stays.`,
		Args: operands("DIR", "DISK"),
		RunE: func(command *cobra.Command, args []string) error {
			return changeDisk(command.Context(), out, admin.ClearErrors, args[0], args[1], "", "has its error counts reset")
		},
	}
}
