package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/report"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/internal/media"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/rebuild"
	"github.com/ecfs/ecfs/tools/analyze"
)

func newCreateCommand(out *console.Console) *cobra.Command {
	var (
		profile profileFlags
		size    units.SizeFlag
		options = rebuild.CreateOptions{UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())}
	)
	command := &cobra.Command{
		Use:   "create [flags] DISK...",
		Short: "Make an array of disks",
		Long: `Labels the disks as a new, empty array. By default it survives any two losses
from four disks up, and one below that. It says so if "ecfs analyze" would
recommend another code for the disks.

A disk that holds a filesystem, a partition table or another array needs
--force. One that is in use, write-protected or zoned, or that has sectors
above 4 KiB, is always refused.`,
		Example: `  ecfs create --name media /dev/sd[b-g]
  ecfs create --code 2+1 --size 10G /mnt/a/ecfs /mnt/b/ecfs /mnt/c/ecfs`,
		Args: operands("DISK..."),
		RunE: func(command *cobra.Command, args []string) error {
			options.Code, options.Layout, options.Cell = profile.code, profile.layout, int(profile.cell)
			devices, err := attach.NewDisks(args, int64(size))
			if err != nil {
				return err
			}
			if err := rebuild.Create(devices, options); err != nil {
				return err
			}
			if strings.TrimSpace(profile.code) == "" {
				mentionRecommendedCode(out, devices)
			}
			return describeNewArray(command.Context(), out, args, devices)
		},
	}
	profile.addTo(command)
	command.Flags().StringVar(&options.Name, "name", "", "the array's `NAME`, for ecfs:NAME")
	command.Flags().Var(&size, "size", "size of each directory, and of each image file to be made")
	command.Flags().BoolVarP(&options.Force, "force", "f", false, "overwrite what the disks hold")
	return command
}

func mentionRecommendedCode(out *console.Console, devices []array.Device) {
	var disks []array.DeviceInfo
	for _, device := range devices {
		disks = append(disks, device.Info())
	}
	used := placement.DefaultCode(len(disks))
	if better := analyze.Recommend(len(disks), media.Of(disks)); better != used {
		out.Warn(fmt.Sprintf("the code is the default, %s, but for these disks `ecfs analyze` recommends %s; "+
			"to use that, mount the array and run `ecfs profile set --code %[2]s DIR`", used, better))
	}
}

func describeNewArray(ctx context.Context, out *console.Console, disks []string, devices []array.Device) error {
	volume, err := attach.Open(ctx, disks, rebuild.Options{ReadOnly: true}, out.Warn)
	if err != nil {
		return fmt.Errorf("the array was created, but does not open: %w", err)
	}
	status := volume.Status()
	if err := volume.Close(); err != nil {
		return err
	}
	for _, warning := range status.Warnings {
		out.Warn(warning)
	}
	if code, err := codes.Parse(status.Code); err == nil {
		for _, warning := range attach.SizeWarnings(devices, code.Disks()) {
			out.Warn(warning)
		}
	}
	warnOfTakenName(ctx, out, status.Name, status.UUID)
	return console.Confirm(out, status, func(w io.Writer) { report.Created(w, status, text.Shell(disks...)) })
}
