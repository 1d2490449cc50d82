package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/report"
	"github.com/ecfs/ecfs/rebuild"
)

const watchInterval = time.Second

func newStatusCommand(out *console.Console) *cobra.Command {
	var check, watch bool
	command := &cobra.Command{
		Use:   "status [--check] [--watch] ARRAY",
		Short: "Show how safe an array is, and what to do next",
		Long: `Shows the array's state, the disk losses that it still survives, the cause of
any trouble and the command that cures it, then its jobs, disks and damaged
files. READ, WRITE and CKSUM count each disk's errors.

It exits 0 whatever the state, unless --check is given.`,
		Args: operands("ARRAY..."),
		RunE: func(command *cobra.Command, args []string) error {
			if check && watch {
				return exit.Usagef("--check and --watch do not go together")
			}
			ctx := command.Context()
			return withArray(ctx, out, args, rebuild.Options{ReadOnly: true}, func(t target) error {
				if watch {
					return watchStatus(ctx, out, t)
				}
				status, err := t.status(ctx)
				if err != nil {
					return err
				}
				if err := console.Confirm(out, status, report.StatusView{Status: status, Color: out.Color()}.Write); err != nil || !check {
					return err
				}
				return exit.Silently(map[rebuild.State]exit.Code{rebuild.Degraded: exit.Degraded, rebuild.Damaged: exit.Damaged}[status.State])
			})
		},
	}
	command.Flags().BoolVar(&check, "check", false, "exit 3 if the array is degraded, and 4 if it is damaged")
	command.Flags().BoolVar(&watch, "watch", false, "refresh each second, with the disks' throughput and latency")
	return command
}

func (t target) status(ctx context.Context) (admin.Status, error) {
	status, err := admin.GetStatus.Call(ctx, t, control.None{}, nil)
	status.Next = report.FillIn(status.Next, t.operand)
	return status, err
}

func watchStatus(ctx context.Context, out *console.Console, t target) error {
	if !t.mounted {
		return errors.New("--watch needs a mounted array")
	}
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	view, last := report.StatusView{Color: out.Color(), Earlier: &admin.Status{}}, time.Now()
	for {
		status, err := t.status(ctx)
		if ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
		view.Status, view.Elapsed, last = status, time.Since(last), time.Now()
		if err := console.Report(out, status, func(w io.Writer) { drawFrame(w, out, view) }); err != nil {
			return err
		}
		view.Earlier = &status
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

// drawFrame overwrites a terminal's screen in place, which unlike clearing it does not flicker.
func drawFrame(w io.Writer, out *console.Console, view report.StatusView) {
	var frame strings.Builder
	view.Write(&frame)
	_, rows := console.TerminalSize(out.Stdout)
	if rows == 0 {
		fmt.Fprintln(w, frame.String())
		return
	}
	const home, noWrap, wrap, clearLine, clearBelow = "\x1b[H", "\x1b[?7l", "\x1b[?7h", "\x1b[K", "\x1b[J"
	lines := strings.Split(frame.String(), "\n")
	fmt.Fprint(w, home, noWrap, strings.Join(lines[:min(len(lines), rows)], clearLine+"\n"), clearBelow, wrap)
}
