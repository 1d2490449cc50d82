package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
)

// examinedDisk is an open disk of an unmounted array, and what it held when it was opened.
type examinedDisk struct {
	Path   string `json:"path"`
	Member string `json:"was"`
	Other  string `json:"holds,omitempty"`
	device array.Device
}

// withExaminedDisks runs work once every disk has been opened and read, so that
// a mistake in one operand changes none of the disks.
func withExaminedDisks(ctx context.Context, operands []string, work func([]examinedDisk) error) error {
	if err := refuseMountPoints(operands); err != nil {
		return err
	}
	devices, err := attach.EveryDevice(ctx, operands)
	if err != nil {
		return err
	}
	defer attach.CloseAll(devices)
	disks := make([]examinedDisk, len(devices))
	for i, device := range devices {
		contents, err := array.Examine(device)
		if err != nil {
			return err
		}
		disks[i] = examinedDisk{device.Info().Path, contents.Member, contents.Other, device}
	}
	return work(disks)
}

func newEraseCommand(out *console.Console) *cobra.Command {
	var force bool
	command := &cobra.Command{
		Use:   "erase --force DISK...",
		Short: "Make the disks of an unmounted array blank",
		Long: `Erases every label of each disk, and the mark that other tools see. Its array
loses the disk for good. The rest is not overwritten, so this keeps no secret.

Without --force it says what would be lost, and fails. A disk that is not ecfs's
is always refused. A member that was given another filesystem keeps that.`,
		Example: "  ecfs erase --force ecfs:media",
		Args:    operands("DISK..."),
		RunE: func(command *cobra.Command, args []string) error {
			return withExaminedDisks(command.Context(), args, func(disks []examinedDisk) error {
				if err := mayErase(disks, force); err != nil {
					return err
				}
				return erase(out, disks)
			})
		},
	}
	command.Flags().BoolVarP(&force, "force", "f", false, "erase the disks, rather than say what would be lost")
	return command
}

func mayErase(disks []examinedDisk, force bool) error {
	var foreign, losses []error
	for _, disk := range disks {
		switch {
		case disk.Member != "":
			losses = append(losses, fmt.Errorf("disk %q is %s, and all that the array keeps on it would be lost", disk.Path, disk.Member))
		case disk.Other != "":
			foreign = append(foreign, fmt.Errorf("disk %q is not an ecfs disk: it holds %s", disk.Path, disk.Other))
		case !force:
			losses = append(losses, fmt.Errorf("disk %q has no ecfs label to lose", disk.Path))
		}
	}
	if len(foreign) > 0 {
		return exit.Advise(errors.Join(foreign...), "Nothing was changed. Check the paths; wipefs erases the signatures of other software.")
	}
	if !force {
		return exit.Advise(errors.Join(losses...), "Nothing was changed. Give --force to erase.")
	}
	return nil
}

func erase(out *console.Console, disks []examinedDisk) error {
	erased, failures := []examinedDisk{}, []error{}
	for _, disk := range disks {
		if disk.Member == "" {
			out.Warn(fmt.Sprintf("disk %q has no ecfs label, and was left as it is", disk.Path))
		} else if err := array.Erase(disk.device); err != nil {
			failures = append(failures, err)
		} else {
			erased = append(erased, disk)
		}
	}
	return errors.Join(append(failures, console.Confirm(out, map[string][]examinedDisk{"erased": erased}, func(w io.Writer) {
		for _, disk := range erased {
			line := fmt.Sprintf("Erased %s, which was %s.", disk.Path, disk.Member)
			if disk.Other != "" {
				line += fmt.Sprintf(" It still holds %s.", disk.Other)
			}
			fmt.Fprintln(w, text.Safe(line))
		}
	}))...)
}
