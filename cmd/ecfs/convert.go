package main

import (
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/report"
	"github.com/ecfs/ecfs/rebuild"
)

func newConvertCommand(out *console.Console) *cobra.Command {
	var (
		job    jobFlags
		dryRun bool
	)
	command := &cobra.Command{
		Use:   "convert [--dry-run] PATH",
		Short: "Rewrite stored data to its profile, and even out the disks",
		Long: `Rewrites what is under PATH to its profile, evens out the disks, and waits.
The files stay readable and writable, and a crash at any point loses nothing.`,
		Args: operands("PATH"),
		RunE: func(command *cobra.Command, args []string) error {
			ctx := command.Context()
			return withInode(ctx, args[0], func(t target, inode admin.Inode) error {
				if !dryRun {
					return waitForJob(ctx, out, t, job, rebuild.JobConvert, admin.Convert, inode)
				}
				plan, err := admin.PlanConvert.Call(ctx, t, inode, nil)
				if err != nil {
					return err
				}
				if err := console.Report(out, plan, func(w io.Writer) { report.ConvertPlan(w, plan) }); err != nil || plan.Fits {
					return err
				}
				return exit.Advise(errors.New("the conversion would not fit"), "Delete files or add a disk first.")
			})
		},
	}
	command.Flags().BoolVarP(&dryRun, "dry-run", "n", false, "only tell the I/O and the space that it would take")
	job.addTo(command)
	return command
}
