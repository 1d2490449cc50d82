package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/report"
	"github.com/ecfs/ecfs/rebuild"
)

func newEventsCommand(out *console.Console) *cobra.Command {
	return &cobra.Command{
		Use:   "events ARRAY",
		Short: "List what has happened to an array lately",
		Long:  "Lists failed and returned disks, damage, jobs and low space, oldest first. The history is kept on the array.",
		Args:  operands("ARRAY..."),
		RunE: func(command *cobra.Command, args []string) error {
			return withArray(command.Context(), out, args, rebuild.Options{ReadOnly: true}, func(t target) error {
				events, err := admin.GetEvents.Call(command.Context(), t, control.None{}, nil)
				if err != nil {
					return err
				}
				return console.Report(out, map[string][]rebuild.Event{"events": events}, func(w io.Writer) { report.Events(w, events) })
			})
		},
	}
}
