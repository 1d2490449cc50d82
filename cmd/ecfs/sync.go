package main

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/daemon"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
)

func newSyncCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "sync DIR",
		Short: "Make all that was written durable",
		Long: `Has the kernel write its pages back, and then commits. sync(1) alone does
not reach a FUSE daemon.`,
		Args: operands("DIR"),
		RunE: func(command *cobra.Command, args []string) error {
			mount, err := findMount(command.Context(), args[0])
			if err != nil {
				return err
			}
			writeErr := mounts.WriteBack(mount.Device)
			_, err = admin.Sync.Call(command.Context(), mount.Client(), control.None{}, nil)
			if err == nil && writeErr != nil {
				return fmt.Errorf("the kernel could not write everything back: %w", writeErr)
			}
			return adviseOnDaemon(mount, err)
		},
	}
}

func newWriteBackCommand() *cobra.Command {
	return &cobra.Command{
		Use: daemon.WriteBackCommand, Hidden: true, Args: operands("DEVICE"),
		RunE: func(_ *cobra.Command, args []string) error {
			device, err := strconv.ParseUint(args[0], 10, 64)
			if err != nil {
				return err
			}
			return mounts.WriteBack(device)
		},
	}
}
