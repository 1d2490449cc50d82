package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
	"github.com/ecfs/ecfs/rebuild"
)

// trimReport is the result of ecfs trim.
type trimReport struct {
	Bytes int64                 `json:"bytes"`
	Disks []rebuild.TrimmedDisk `json:"disks"`
}

func newTrimCommand(out *console.Console) *cobra.Command {
	return &cobra.Command{
		Use:   "trim DIR",
		Short: "Discard free space, or give it back to the host",
		Long: `Discards the free chunks of block devices, and gives those of images and
directories back to their filesystems. The array stays in use meanwhile, and a
disk that cannot discard is skipped. "fstrim DIR" does the same.`,
		Args: operands("DIR"),
		RunE: func(command *cobra.Command, args []string) error {
			return withMount(command.Context(), args[0], func(t target) error {
				disks, err := admin.Trim.Call(command.Context(), t, control.None{}, nil)
				if err != nil {
					return err
				}
				result := trimReport{Disks: disks}
				for _, disk := range disks {
					if result.Bytes += disk.Bytes; disk.Error != "" {
						err = errors.Join(err, fmt.Errorf("disk %d (%q): %s", disk.ID, disk.Path, disk.Error))
					}
				}
				return errors.Join(console.Confirm(out, result, result.write), err)
			})
		},
	}
}

func (r trimReport) write(w io.Writer) {
	for _, disk := range r.Disks {
		outcome := units.Size(disk.Bytes) + " trimmed"
		if disk.Skipped != "" {
			outcome = "skipped: " + disk.Skipped
		}
		fmt.Fprintf(w, "Disk %d (%s): %s.\n", disk.ID, text.Safe(disk.Path), outcome)
	}
}
