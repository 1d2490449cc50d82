package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mountopt"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/report"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
)

func newSetCommand(out *console.Console) *cobra.Command {
	return &cobra.Command{
		Use:   "set DIR [SETTING VALUE]",
		Short: "Show or change the settings kept on an array",
		Long: `Changes one setting of the array mounted on DIR, and shows them all.

  name NAME                   the array's name, for ecfs:NAME; "" for none
  grace TIME|off              how long a disk may be absent before it is rebuilt
  rate RATE|off               most disk I/O a second of each new job
  fusion-budget SIZE|default  extra disk space that EC-Fusion may take
  defragment TIME|off         how long a scattered file is left alone before it
                              is defragmented unasked`,
		Example:           "  ecfs set /srv/media grace 2h",
		ValidArgsFunction: operandFrom(1, "name", "grace", "rate", "fusion-budget", "defragment"),
		Args: func(command *cobra.Command, args []string) error {
			if len(args) <= 1 {
				return operands("DIR")(command, args)
			}
			return operands("DIR", "SETTING", "VALUE")(command, args)
		},
		RunE: func(command *cobra.Command, args []string) (err error) {
			var change admin.SettingsChange
			renaming := len(args) > 1 && keyword(args[1]) == "name"
			if len(args) > 1 && !renaming {
				if change, err = parseSetting(args[1], args[2]); err != nil {
					return exit.With(exit.Usage, err)
				}
			}
			return withMount(command.Context(), args[0], func(t target) error {
				if renaming {
					if err := rename(command.Context(), out, t, args[2]); err != nil {
						return err
					}
				}
				settings, err := admin.ChangeSettings.Call(command.Context(), t, change, nil)
				if err != nil {
					return err
				}
				return console.Confirm(out, settings, func(w io.Writer) { report.Settings(w, settings) })
			})
		},
	}
}

func parseSetting(name, value string) (admin.SettingsChange, error) {
	switch keyword(name) {
	case "grace":
		grace, err := mountopt.ParseGrace(value)
		return admin.SettingsChange{GraceSeconds: new(int64(grace / time.Second))}, err
	case "defragment":
		if keyword(value) == "default" {
			return admin.SettingsChange{DefragmentSeconds: new(int64(0))}, nil
		}
		quiet, err := mountopt.ParseGrace(value)
		return admin.SettingsChange{DefragmentSeconds: new(int64(quiet / time.Second))}, err
	case "rate":
		rate, err := units.ParseRate(value)
		return admin.SettingsChange{RateLimit: &rate}, err
	case "fusion-budget":
		if keyword(value) == "default" {
			return admin.SettingsChange{FusionBudget: new(int64(-1))}, nil
		}
		budget, err := units.ParseSize(value)
		return admin.SettingsChange{FusionBudget: &budget}, err
	}
	return admin.SettingsChange{}, fmt.Errorf("the setting %q is none of name, grace, rate, fusion-budget, defragment", name)
}
