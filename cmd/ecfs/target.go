package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/google/uuid"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
)

const mountsAdvice = "`findmnt -t fuse.ecfs` lists the mounted arrays."

// target is the array that a command works on: through its daemon, or opened in this process.
type target struct {
	control.Endpoint
	mounted bool
	// operand names the array in a command that the user is advised to run.
	operand string
}

func mountedTarget(mount mounts.Mount) target {
	return target{Endpoint: mount.Client(), mounted: true, operand: text.Shell(mount.Dir)}
}

// withArray runs work on the ARRAY that the operands name. options apply if it is not mounted.
func withArray(ctx context.Context, out *console.Console, operands []string, options rebuild.Options, work func(target) error) error {
	if len(operands) == 1 {
		if mount, err := findMount(ctx, operands[0]); err == nil {
			return adviseOnDaemon(mount, work(mountedTarget(mount)))
		}
	}
	volume, err := openOffline(ctx, out, operands, options)
	if err != nil {
		if info, statErr := os.Stat(operands[0]); len(operands) == 1 && statErr == nil && info.IsDir() && errors.Is(err, array.ErrNotFound) {
			return exit.Advise(fmt.Errorf("%s is neither an ecfs mount nor a disk of an array", operands[0]), mountsAdvice)
		}
		return err
	}
	err = work(target{Endpoint: admin.Array{Volume: volume}.Mux(), operand: text.Shell(operands...)})
	if closeErr := volume.Close(); err == nil {
		return closeErr
	}
	return err
}

// openOffline opens an unmounted array with its index on disk where possible, which bounds the memory taken.
func openOffline(ctx context.Context, out *console.Console, disks []string, options rebuild.Options) (_ *rebuild.Volume, err error) {
	if err := refuseMountPoints(disks); err != nil {
		return nil, err
	}
	if options.IndexDir, _, err = attach.IndexDir("", ""); err != nil {
		return nil, err
	}
	return attach.Open(ctx, disks, options, out.Warn)
}

func refuseMountPoints(disks []string) error {
	table, err := mounts.ReadTable()
	if err != nil {
		return err
	}
	for _, disk := range disks {
		if path, err := mounts.Absolute(disk); err == nil && table[path] != nil {
			return exit.Advise(exit.Usagef("%s is a mounted array, not a disk", disk),
				"A mount point stands alone, in place of the disks; fsck and extract take only the disks of an unmounted array.")
		}
	}
	return nil
}

// withMount runs work on the mounted array that holds path.
func withMount(ctx context.Context, path string, work func(target) error) error {
	mount, err := findMount(ctx, path)
	if err != nil {
		return err
	}
	return adviseOnDaemon(mount, work(mountedTarget(mount)))
}

// withInode runs work on a file or directory of a mounted array. ecfs:UUID stands for its root.
func withInode(ctx context.Context, path string, work func(target, admin.Inode) error) error {
	mount, err := findMount(ctx, path)
	if err != nil {
		return err
	}
	inode, err := inodeOf(mount, path)
	if err == nil {
		err = work(mountedTarget(mount), inode)
	}
	return adviseOnDaemon(mount, err)
}

func inodeOf(mount mounts.Mount, path string) (admin.Inode, error) {
	if _, isName := attach.CutSource(path); isName {
		return metadata.RootIno, nil
	}
	info, err := os.Stat(path)
	if mounts.DaemonGone(err) {
		return 0, control.ErrNoDaemon
	} else if err != nil {
		return 0, err
	}
	st := info.Sys().(*syscall.Stat_t)
	if st.Dev != mount.Device { // A slow mount cut the search short, and the path goes on elsewhere.
		return 0, fmt.Errorf("%s leads out of the array mounted on %s", path, mount.Dir)
	}
	return admin.Inode(st.Ino), nil
}

// findMount returns the mount that holds a path, or that ecfs:UUID or ecfs:NAME names.
func findMount(ctx context.Context, operand string) (mounts.Mount, error) {
	table, err := mounts.ReadTable()
	if err != nil {
		return mounts.Mount{}, err
	}
	name, isName := attach.CutSource(operand)
	if isName {
		return mountNamed(ctx, table, name)
	}
	place, err := table.Resolve(operand)
	if err != nil {
		return mounts.Mount{}, err
	}
	if place.Mount == nil {
		return mounts.Mount{}, exit.Advise(fmt.Errorf("%s is not in a mounted ecfs array", operand), mountsAdvice)
	}
	return *place.Mount, nil
}

func mountNamed(ctx context.Context, table mounts.Table, name string) (mounts.Mount, error) {
	id := name
	if name != "" && uuid.Validate(name) != nil {
		sighting, err := attach.Locate(ctx, name, 0)
		if err != nil {
			return mounts.Mount{}, err
		}
		id = sighting.UUID
	}
	if mount := table.WithSource(mounts.SourcePrefix + id); mount != nil {
		return *mount, nil
	}
	return mounts.Mount{}, fmt.Errorf("the array %q is not mounted", name)
}

func adviseOnDaemon(mount mounts.Mount, err error) error {
	if !errors.Is(err, control.ErrNoDaemon) {
		return err
	}
	return exit.Advise(fmt.Errorf("%s is mounted, but %w", mount.Dir, err),
		"If it was killed, mount the array there again. It cannot be reached from another network namespace.")
}
