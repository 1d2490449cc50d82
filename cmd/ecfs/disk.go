package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
	"github.com/ecfs/ecfs/rebuild"
)

func newDiskCommand(out *console.Console) *cobra.Command {
	return withSubcommands(&cobra.Command{
		Use:   "disk",
		Short: "Add, remove, pull or describe a disk of a mounted array",
		Long: `Changes the disks of the array mounted on DIR. A member DISK is named by its ID
in "ecfs status", or by the path that it has or last had.`,
	},
		newDiskAddCommand(out), newDiskGrowCommand(out), newDiskRemoveCommand(out), newDiskOfflineCommand(out),
		newDiskOnlineCommand(out), newDiskRiskCommand(out), newDiskClearCommand(out), newDiskDomainCommand(out), newDiskTakeBackCommand(out))
}

// newDiskFlags are shared by the commands that take in a new disk.
type newDiskFlags struct {
	size  units.SizeFlag
	force bool
}

func (f *newDiskFlags) addTo(command *cobra.Command) {
	command.Flags().Var(&f.size, "size", "size of a new directory or image file (default: that of the largest member)")
	command.Flags().BoolVarP(&f.force, "force", "f", false, "overwrite what a new disk holds")
}

func (f *newDiskFlags) at(paths []string) (admin.NewDisks, error) {
	disks := admin.NewDisks{Size: int64(f.size), Force: f.force}
	for _, path := range paths {
		absolute, err := mounts.Absolute(path)
		if err != nil {
			return disks, err
		}
		if strings.HasSuffix(path, "/") { // This asks for a directory rather than an image.
			absolute += "/"
		}
		disks.Paths = append(disks.Paths, control.Path(absolute))
	}
	return disks, nil
}

// member passes on an ID or a UUID, and makes a path absolute.
func member(operand string) (control.Path, error) {
	id := strings.TrimSpace(operand)
	if _, err := strconv.ParseUint(id, 10, 64); err == nil || uuid.Validate(id) == nil {
		return control.Path(id), nil
	}
	absolute, err := mounts.Absolute(operand)
	return control.Path(absolute), err
}

func changeDisk(ctx context.Context, out *console.Console, method admin.DiskMethod, dir, operand, value, outcome string) error {
	disk, err := member(operand)
	if err != nil {
		return err
	}
	return withMount(ctx, dir, func(t target) error {
		if _, err := method.Call(ctx, t, admin.DiskChange{Disk: disk, Value: value}, nil); err != nil {
			return err
		}
		return out.Done(fmt.Sprintf("Disk %s %s.", operand, outcome))
	})
}

func newDiskAddCommand(out *console.Console) *cobra.Command {
	var flags newDiskFlags
	command := &cobra.Command{
		Use:   "add [--force] DIR DISK...",
		Short: "Grow the array by a disk of any size",
		Long:  `Adds disks, which take new data at once. "ecfs convert DIR" spreads the old data too.`,
		Args:  operands("DIR", "DISK..."),
		RunE: func(command *cobra.Command, args []string) error {
			disks, err := flags.at(args[1:])
			if err != nil {
				return err
			}
			return withMount(command.Context(), args[0], func(t target) error {
				added, err := admin.AddDisks.Call(command.Context(), t, disks, nil)
				if len(added) == 0 {
					return err
				}
				return errors.Join(err, console.Confirm(out, map[string][]rebuild.Disk{"added": added}, func(w io.Writer) {
					for _, disk := range added {
						fmt.Fprintf(w, "Added %s as disk %d, of %s.\n", text.Safe(disk.Path), disk.ID, units.Size(disk.Size))
					}
				}))
			})
		},
	}
	flags.addTo(command)
	return command
}

func newDiskRemoveCommand(out *console.Console) *cobra.Command {
	var job jobFlags
	command := &cobra.Command{
		Use:   "remove DIR DISK",
		Short: "Move the data off a disk, and take it out",
		Long: `Moves a disk's data to the others, waits, and takes the disk out of the array.
A removal that cannot fit is refused before it starts; a cancelled one keeps the disk.`,
		Args: operands("DIR", "DISK"),
		RunE: func(command *cobra.Command, args []string) error {
			disk, err := member(args[1])
			if err != nil {
				return err
			}
			return withMount(command.Context(), args[0], func(t target) error {
				return waitForJob(command.Context(), out, t, job, rebuild.JobRemove, admin.RemoveDisk, disk)
			})
		},
	}
	job.addTo(command)
	return command
}

func newDiskOfflineCommand(out *console.Console) *cobra.Command {
	return &cobra.Command{
		Use:   "offline DIR DISK",
		Short: "Stop using a disk for a while",
		Long:  "Stops using a disk, and does not rebuild around it. It is refused if files would become unreadable.",
		Args:  operands("DIR", "DISK"),
		RunE: func(command *cobra.Command, args []string) error {
			return changeDisk(command.Context(), out, admin.SetOffline, args[0], args[1], "", "is offline")
		},
	}
}

func newDiskOnlineCommand(out *console.Console) *cobra.Command {
	var force bool
	command := &cobra.Command{
		Use:   "online [--force] DIR DISK",
		Short: "Take back a disk that was offline, missing or failed",
		Long: `Takes a member back, also under a new path, and copies what it missed in the
background. One that was given a filesystem or a partition table needs --force.`,
		Args: operands("DIR", "DISK"),
		RunE: func(command *cobra.Command, args []string) error {
			method := admin.SetOnline
			if force {
				method = admin.ForceOnline
			}
			return changeDisk(command.Context(), out, method, args[0], args[1], "", "is online, and catches up in the background")
		},
	}
	command.Flags().BoolVarP(&force, "force", "f", false, "destroy what other software has put on the disk, and scrub it")
	return command
}

func newDiskRiskCommand(out *console.Console) *cobra.Command {
	levels := []string{"high", "low", "very-low", "auto"}
	return &cobra.Command{
		Use:   "risk DIR DISK " + strings.Join(levels, "|"),
		Short: "Say how likely a disk is to fail",
		Long: `Sets how likely a disk is to fail; auto judges by SMART and by its error counts.
Under a ufp code, riskier disks join the smaller local groups.`,
		Args:              operands("DIR", "DISK", "LEVEL"),
		ValidArgsFunction: operandFrom(2, levels...),
		RunE: func(command *cobra.Command, args []string) error {
			level := keyword(args[2])
			if !slices.Contains(levels, level) {
				return exit.Usagef("the risk %q is none of %s", args[2], strings.Join(levels, ", "))
			}
			return changeDisk(command.Context(), out, admin.SetRisk, args[0], args[1], level, "has its risk set to "+level)
		},
	}
}

func newDiskDomainCommand(out *console.Console) *cobra.Command {
	return &cobra.Command{
		Use:   "domain DIR DISK NAME",
		Short: "Name what a disk may fail together with",
		Long: `Puts a disk in a failure domain: a host, an enclosure or a controller. Stripes
are then spread so that, where possible, a whole domain may be lost. An empty
NAME takes the disk out of its domain.`,
		Args: operands("DIR", "DISK", "NAME"),
		RunE: func(command *cobra.Command, args []string) error {
			name, outcome := strings.TrimSpace(args[2]), "is in no domain"
			if name != "" {
				outcome = "is in the domain " + name
			}
			return changeDisk(command.Context(), out, admin.SetDomain, args[0], args[1], name, outcome)
		},
	}
}
