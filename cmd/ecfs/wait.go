package main

import (
	"context"
	"errors"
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

// jobFlags are shared by the commands that start a job.
type jobFlags struct {
	rate   units.RateFlag
	noWait bool
}

func (f *jobFlags) addTo(command *cobra.Command) {
	command.Flags().Var(&f.rate, "rate", "most bytes of disk I/O a second, such as 100M")
	command.Flags().BoolVar(&f.noWait, "no-wait", false, "leave the job to the daemon, and return at once")
}

type jobSummary struct {
	Type string `json:"type"`
	rebuild.Report
}

// waitForJob starts or joins a job, shows its progress, and reports what it did.
func waitForJob[A any](ctx context.Context, out *console.Console, t target, flags jobFlags, kind rebuild.JobKind, job admin.Job[A], arguments A) error {
	if flags.noWait && !t.mounted {
		return exit.Usagef("--no-wait needs a mounted array")
	}
	waiting, leave := context.WithCancel(ctx)
	defer leave()
	meter := report.Meter{Out: out}
	outcome, err := job.Call(waiting, t, admin.JobRequest[A]{Arguments: arguments, RateLimit: int64(flags.rate)}, func(p rebuild.Progress) {
		meter.Show(p)
		if flags.noWait {
			leave()
		}
	})
	meter.Clear()

	if errors.Is(err, context.Canceled) {
		goesOn := fmt.Sprintf("The %s job goes on; `ecfs job cancel %s %s` ends it.", kind, t.operand, kind)
		if !t.mounted {
			goesOn = "The job resumes when the array is mounted, or when this command is run again."
		}
		if ctx.Err() == nil {
			return out.Done(goesOn)
		}
		return exit.Advise(exit.With(exit.Interrupted, errors.New("interrupted")), goesOn)
	}
	if err != nil && exit.CodeOf(err) != exit.Damaged {
		return err
	}
	for i, note := range outcome.Notes {
		outcome.Notes[i] = report.FillIn(note, t.operand)
	}
	return errors.Join(err, console.Confirm(out, jobSummary{"summary", outcome}, func(w io.Writer) {
		report.Outcome(w, string(kind)+" finished", outcome)
	}))
}
