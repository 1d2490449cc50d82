package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/report"
	"github.com/ecfs/ecfs/rebuild"
)

func newDefragmentCommand(out *console.Console) *cobra.Command {
	var (
		job    jobFlags
		dryRun bool
	)
	command := &cobra.Command{
		Use:   "defragment [--dry-run] PATH",
		Short: "Rewrite scattered files in order",
		Long: `Rewrites in order the scattered parts of the files under PATH, and waits.
The files stay readable and writable, and keep their times. Clones stay shared,
and a crash at any point loses nothing.

A mounted array also does this unasked; see "ecfs set".`,
		Args: operands("PATH"),
		RunE: func(command *cobra.Command, args []string) error {
			ctx := command.Context()
			return withInode(ctx, args[0], func(t target, inode admin.Inode) error {
				if !dryRun {
					return waitForJob(ctx, out, t, job, rebuild.JobDefragment, admin.Defragment, inode)
				}
				scatter, err := admin.PlanDefragment.Call(ctx, t, inode, nil)
				if err != nil {
					return err
				}
				return console.Report(out, scatter, func(w io.Writer) { report.DefragmentPlan(w, scatter) })
			})
		},
	}
	command.Flags().BoolVarP(&dryRun, "dry-run", "n", false, "only tell what is scattered, and the I/O that it would take")
	job.addTo(command)
	return command
}
