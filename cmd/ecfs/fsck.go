package main

import (
	"cmp"
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/report"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/rebuild"
)

type fsckFlags struct {
	repair, giveUp, preen, force, no bool
	options                          rebuild.Options
}

func newFsckCommand(out *console.Console) *cobra.Command {
	var flags fsckFlags
	command := &cobra.Command{
		Use:   "fsck [--repair] DISK...",
		Short: "Check the structure and all the data of an unmounted array",
		Long: `Checks an unmounted array's structure, free space and data. It writes to the
disks only with --repair. No check is needed after a crash.

It exits as fsck(8) does: 0 clean, 1 all repaired, 4 problems remain, 8 the
check could not be made, 16 wrong usage, 32 interrupted.`,
		Args: operands("DISK..."),
		RunE: func(command *cobra.Command, args []string) error {
			switch {
			case flags.giveUp && !flags.repair:
				return exit.Usagef("--give-up deletes files, and needs --repair")
			case flags.no && flags.repair:
				return exit.Usagef("-n and --repair do not go together")
			case flags.preen && !flags.force && !flags.repair:
				return out.Done("An ecfs array needs no check at boot.")
			case len(args) == 1:
				args = attach.SplitSource(args[0])
			}
			return flags.run(command.Context(), out, args)
		},
	}
	command.Flags().BoolVarP(&flags.repair, "repair", "y", false, "mend what can be mended")
	command.Flags().BoolVar(&flags.giveUp, "give-up", false, "delete the files that are past saving, so that the array can be written again")
	addDegradedFlag(command, &flags.options)
	command.Flags().BoolVarP(&flags.preen, "preen", "p", false, "as at boot: do nothing, unless -f is given")
	command.Flags().BoolVarP(&flags.preen, "auto", "a", false, "the same as -p")
	command.Flags().BoolVarP(&flags.force, "force", "f", false, "check even with -p")
	command.Flags().BoolVarP(&flags.no, "no", "n", false, "change nothing (the default)")
	return command
}

func (f fsckFlags) run(ctx context.Context, out *console.Console, disks []string) error {
	f.options.ReadOnly, f.options.Salvage, f.options.FreshIndex = !f.repair, true, true
	volume, err := openOffline(ctx, out, disks, f.options)
	if err != nil {
		return err
	}
	result, err := f.check(ctx, out, volume)
	if err := cmp.Or(err, volume.Close()); err != nil {
		return err
	}
	if err := console.Report(out, result, func(w io.Writer) { result.Write(w, f.repair, text.Shell(disks...)) }); err != nil {
		return err
	}
	switch {
	case result.Remaining > 0:
		return exit.Silently(exit.Damaged)
	case result.Found > 0 || len(result.Deleted) > 0:
		return exit.Silently(exit.Corrected)
	}
	return nil
}

func (f fsckFlags) check(ctx context.Context, out *console.Console, volume *rebuild.Volume) (result report.Check, err error) {
	result.Type = "summary"
	if f.giveUp {
		if result.Deleted, err = volume.GiveUp(ctx); err != nil {
			return result, err
		}
	}
	meter := report.Meter{Out: out}
	defer meter.Clear()
	result.CheckReport, err = volume.Check(ctx, f.repair, meter.Show)
	result.DamagedFiles = append([]rebuild.DamagedFile{}, result.DamagedFiles...) // never null
	return result, err
}
