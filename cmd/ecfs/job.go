package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/report"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
	"github.com/ecfs/ecfs/rebuild"
)

func newJobCommand(out *console.Console) *cobra.Command {
	kinds := operandFrom(1, "rebuild", "scrub", "convert", "defragment", "remove", "clean", "regroup", "fusion")
	action := func(action admin.Action, short, outcome string) *cobra.Command {
		return &cobra.Command{
			Use: string(action) + " DIR JOB", Short: short, Args: operands("DIR", "JOB"), ValidArgsFunction: kinds,
			RunE: func(command *cobra.Command, args []string) error {
				return steerJob(command.Context(), out, args[0], admin.Steering{Action: action, Job: args[1]}, outcome)
			},
		}
	}
	limit := &cobra.Command{
		Use: "limit DIR JOB RATE|off", Short: "Limit a job's disk I/O a second", Example: "  ecfs job limit /srv/media scrub 50M",
		Args: operands("DIR", "JOB", "RATE"), ValidArgsFunction: kinds,
		RunE: func(command *cobra.Command, args []string) error {
			rate, err := units.ParseRate(args[2])
			if err != nil {
				return exit.With(exit.Usage, err)
			}
			outcome := "has no limit"
			if rate > 0 {
				outcome = "is limited to " + units.Size(rate) + "/s"
			}
			return steerJob(command.Context(), out, args[0], admin.Steering{Action: admin.Limit, Job: args[1], RateLimit: rate}, outcome)
		},
	}
	return withSubcommands(&cobra.Command{
		Use:   "job",
		Short: "List, pause, resume, limit or cancel background work",
		Long:  "Steers the jobs of the array mounted on DIR. A JOB is named by its ID, or by its kind, such as scrub.",
	},
		newJobListCommand(out),
		action(admin.Pause, "Pause a job", "is paused"),
		action(admin.Resume, "Resume a paused job", "is resumed"),
		action(admin.Cancel, "End a job, and keep what it has done", "is cancelled"),
		limit)
}

func newJobListCommand(out *console.Console) *cobra.Command {
	return &cobra.Command{
		Use:   "list DIR",
		Short: "List the running and pending jobs",
		Args:  operands("DIR"),
		RunE: func(command *cobra.Command, args []string) error {
			return withMount(command.Context(), args[0], func(t target) error {
				status, err := t.status(command.Context())
				if err != nil {
					return err
				}
				return console.Report(out, map[string][]rebuild.Progress{"jobs": status.Jobs}, func(w io.Writer) { report.Jobs(w, status.Jobs) })
			})
		},
	}
}

func steerJob(ctx context.Context, out *console.Console, dir string, steering admin.Steering, outcome string) error {
	steering.Job = keyword(steering.Job)
	return withMount(ctx, dir, func(t target) error {
		if _, err := admin.SteerJob.Call(ctx, t, steering, nil); err != nil {
			return err
		}
		return out.Done(fmt.Sprintf("Job %s %s.", steering.Job, outcome))
	})
}
