package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
	"github.com/ecfs/ecfs/fs"
	"github.com/ecfs/ecfs/rebuild"
)

func newExtractCommand(out *console.Console) *cobra.Command {
	var to, path string
	command := &cobra.Command{
		Use:   "extract --to DIR [--path PATH] DISK...",
		Short: "Copy files out of an array without mounting it",
		Long: `Copies out all that can be read, with its attributes. It needs no FUSE, writes
nothing to the disks, and overwrites nothing in DIR. What is left of a damaged
file is kept as NAME.partial.

It exits 4 if anything could not be copied, and lists it.`,
		Example: "  ecfs extract --to /mnt/rescue --path /photos /dev/sd[b-e]",
		Args:    operands("DISK..."),
		RunE: func(command *cobra.Command, args []string) error {
			if to == "" {
				return exit.Usagef("give the directory to copy into with --to")
			}
			result, err := extract(command.Context(), out, args, path, to)
			if err != nil {
				return err
			}
			if err := console.Report(out, result, func(w io.Writer) { writeExtracted(w, result) }); err != nil || len(result.Failed) == 0 {
				return err
			}
			return exit.Silently(exit.Damaged)
		},
	}
	command.Flags().StringVar(&to, "to", "", "the `DIR` to copy into; it is made if need be")
	command.Flags().StringVar(&path, "path", "/", "the `PATH` in the array to copy")
	return command
}

func extract(ctx context.Context, out *console.Console, disks []string, path, to string) (result fs.ExtractReport, err error) {
	volume, err := openOffline(ctx, out, disks, rebuild.Options{ReadOnly: true, Salvage: true})
	if err != nil {
		return result, err
	}
	defer func() { err = cmp.Or(err, volume.Close()) }()
	files, err := fs.New(volume, fs.Options{Atime: fs.Noatime})
	if err != nil {
		return result, err
	}
	if _, err := files.Resolve(path); errors.Is(err, os.ErrNotExist) {
		return result, cmp.Or(exit.Advise(fmt.Errorf("the array holds no %s", path), "--path starts at the array's root, not at a mount point."), files.Close())
	}
	result, err = files.Extract(ctx, path, to)
	if damage := volume.Meta.Stats().Salvaged; damage != "" {
		result.Failed = append(result.Failed, fs.ExtractProblem{
			Path: "/", Reason: "the latest changes are missing from the copy, as the metadata is damaged: " + damage,
		})
	}
	return result, cmp.Or(err, files.Close())
}

func writeExtracted(w io.Writer, result fs.ExtractReport) {
	for _, problem := range result.Warnings {
		fmt.Fprintln(w, text.Safe("warning: "+problem.Path+": "+problem.Reason))
	}
	for _, problem := range result.Failed {
		fmt.Fprintln(w, text.Safe("failed: "+problem.Path+": "+problem.Reason))
	}
	fmt.Fprintf(w, "extracted %s (%s); %d failed\n", text.Count(result.Files, "file"), units.Size(result.Bytes), len(result.Failed))
}
