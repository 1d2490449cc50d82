package main

import (
	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/rebuild"
)

func newScrubCommand(out *console.Console) *cobra.Command {
	var (
		job     jobFlags
		options rebuild.Options
	)
	command := &cobra.Command{
		Use:   "scrub ARRAY",
		Short: "Verify all data, parity and metadata, and repair them",
		Long: `Reads all live data, parity and metadata, checks them, and rewrites what is
wrong. It exits 0 if all is now whole, and 4 if some files are past saving.`,
		Args: operands("ARRAY..."),
		RunE: func(command *cobra.Command, args []string) error {
			return withArray(command.Context(), out, args, options, func(t target) error {
				return waitForJob(command.Context(), out, t, job, rebuild.JobScrub, admin.Scrub, control.None{})
			})
		},
	}
	job.addTo(command)
	addDegradedFlag(command, &options)
	return command
}
