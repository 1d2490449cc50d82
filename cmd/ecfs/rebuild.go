package main

import (
	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/rebuild"
)

func newRebuildCommand(out *console.Console) *cobra.Command {
	var (
		onto    []string
		disks   newDiskFlags
		job     jobFlags
		options rebuild.Options
	)
	command := &cobra.Command{
		Use:   "rebuild [--onto DISK]... [--force] ARRAY",
		Short: "Restore full redundancy",
		Long: `Brings returned disks up to date, and rebuilds what lost disks held: onto new
disks, or else into the free space of the others. It waits, with progress.

It exits 4 if some files were past saving, and lists them.`,
		Example: "  ecfs rebuild --onto /dev/sdh /srv/media",
		Args:    operands("ARRAY..."),
		RunE: func(command *cobra.Command, args []string) error {
			targets, err := disks.at(onto)
			if err != nil {
				return err
			}
			return withArray(command.Context(), out, args, options, func(t target) error {
				return waitForJob(command.Context(), out, t, job, rebuild.JobRebuild, admin.Rebuild, targets)
			})
		},
	}
	command.Flags().StringArrayVar(&onto, "onto", nil, "a new `DISK` to rebuild onto; may be repeated")
	disks.addTo(command)
	job.addTo(command)
	addDegradedFlag(command, &options)
	return command
}

func addDegradedFlag(command *cobra.Command, options *rebuild.Options) {
	command.Flags().BoolVar(&options.Degraded, "degraded", false, "write to an unmounted array although its absent disks could be mounted apart")
}
