package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
)

func newDiskTakeBackCommand(out *console.Console) *cobra.Command {
	var force bool
	command := &cobra.Command{
		Use:   "take-back --force DISK...",
		Short: "Undo a partition table or a filesystem that was put on members",
		Long: `Destroys what other software has put on members, and keeps what remains of the
array's data on them. It needs no mount, and so also serves when more disks were
hit than the code tolerates. The array then accepts them again, and scrubs them.

An old member that has no mark, because its margins hold leftovers, loses those
and gains the mark. Other members are left as they are.`,
		Example: "  ecfs disk take-back --force ecfs:media",
		Args:    operands("DISK..."),
		RunE: func(command *cobra.Command, args []string) error {
			return withExaminedDisks(command.Context(), args, func(disks []examinedDisk) error {
				if err := mayTakeBack(disks, force); err != nil {
					return err
				}
				return takeBack(out, disks)
			})
		},
	}
	command.Flags().BoolVarP(&force, "force", "f", false, "destroy what the disks now hold")
	return command
}

func mayTakeBack(disks []examinedDisk, force bool) error {
	var losses []error
	for _, disk := range disks {
		switch {
		case disk.Member == "":
			return exit.Advise(fmt.Errorf("disk %q has no ecfs label left, or never had one", disk.Path),
				"Nothing was changed. Leave it out; ecfs rebuild --force --onto takes it as a new disk.")
		case disk.Other != "":
			losses = append(losses, fmt.Errorf("disk %q holds %s, which would be destroyed", disk.Path, disk.Other))
		}
	}
	if force {
		return nil
	}
	if len(losses) == 0 {
		return errors.New("none of the disks holds anything of other software's")
	}
	return exit.Advise(errors.Join(losses...), "Nothing was changed. Give --force to take the disks back.")
}

func takeBack(out *console.Console, disks []examinedDisk) error {
	taken, failures := []string{}, []error{}
	for _, disk := range disks {
		if changed, err := array.TakeBack(disk.device); err != nil {
			failures = append(failures, err)
		} else if changed {
			taken = append(taken, disk.Path)
		}
	}
	return errors.Join(append(failures, console.Confirm(out, map[string][]string{"taken_back": taken}, func(w io.Writer) {
		if len(taken) > 0 {
			fmt.Fprintf(w, "Took back %s. The array scrubs itself when it next has them in service.\n", text.Safe(text.Shell(taken...)))
		} else if len(failures) == 0 {
			fmt.Fprintln(w, "No disk needed taking back.")
		}
	}))...)
}
