package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mountopt"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
)

// As with an unmount, the caller tells the kernel. The daemon is asked before, and told after.
var (
	checkRemount = control.Method[remount, control.None, control.None]{Name: "remount-check"}
	adoptRemount = control.Method[remount, control.None, control.None]{Name: "remount"}
)

// remount is what the daemon needs to know of a remount's options.
type remount struct {
	ReadOnly   bool                    `json:"read_only"`
	Atime      mountopt.Atime          `json:"atime"`
	NoDirAtime bool                    `json:"no_dir_atime"`
	Fixed      map[string]control.Path `json:"fixed"`
}

// PresentOptions returns the flags that a mount has now.
func PresentOptions(mount mounts.Mount) (mountopt.Options, error) {
	entries, err := mount.Entries()
	for _, entry := range slices.Backward(entries) {
		if entry.Dir == mount.Dir {
			return mountopt.OfMount(entry.Options), nil
		}
	}
	return mountopt.Options{}, cmp.Or(err, fmt.Errorf("%s is not mounted", mount.Dir))
}

// Remount gives a mount new options. If they make it read-only, all is durable when it returns nil.
func Remount(ctx context.Context, mount mounts.Mount, options mountopt.Options) error {
	if err := resolvePaths(&options); err != nil {
		return err
	}
	change := remount{ReadOnly: options.ReadOnly, Atime: options.Atime, NoDirAtime: options.NoDirAtime, Fixed: map[string]control.Path{}}
	for name, value := range options.Fixed() {
		change.Fixed[name] = control.Path(value)
	}
	if _, err := checkRemount.Call(ctx, mount.Client(), change, nil); err != nil {
		return fmt.Errorf("cannot remount %s: %w", mount.Dir, err)
	}
	var unwritten error
	if options.ReadOnly {
		// This comes first because a shutdown goes on to cut the power even if the mount is busy.
		if unwritten = mounts.WriteBack(mount.Device); errors.Is(unwritten, os.ErrPermission) {
			unwritten = nil // Root may not enter a user's mount; the kernel writes back as it remounts.
		}
		_, _ = admin.Sync.Call(ctx, mount.Client(), control.None{}, nil) // The commit below reports a failure.
	}
	if err := mount.Remount(remountFlags(options)); err != nil {
		return adviseOnRemount(mount, fmt.Errorf("cannot remount %s: %w", mount.Dir, err))
	}
	_, err := adoptRemount.Call(ctx, mount.Client(), change, nil)
	if err = errors.Join(unwritten, err); err != nil && options.ReadOnly {
		return fmt.Errorf("%s is read-only, but the last changes may not be on the disks: %w", mount.Dir, err)
	}
	return err
}

func adviseOnRemount(mount mounts.Mount, err error) error {
	switch {
	case errors.Is(err, mounts.ErrBusy):
		return exit.Advise(err, "A file is open or mapped for writing, or is deleted and still open. `fuser -vm "+text.Shell(mount.Dir)+"` lists its users.")
	case errors.Is(err, unix.EPERM):
		return exit.Advise(err, "Only root may remount. "+mountAgain)
	}
	return err
}

func remountFlags(o mountopt.Options) (flags uintptr) {
	for flag, set := range map[uintptr]bool{
		unix.MS_RDONLY: o.ReadOnly, unix.MS_NOSUID: !o.Suid, unix.MS_NODEV: !o.Dev, unix.MS_NOEXEC: o.NoExec,
		unix.MS_SYNCHRONOUS: o.Sync, unix.MS_NOSYMFOLLOW: o.NoSymFollow, unix.MS_NODIRATIME: o.NoDirAtime,
		unix.MS_RELATIME: o.Atime == mountopt.Relatime, unix.MS_NOATIME: o.Atime == mountopt.Noatime,
		unix.MS_STRICTATIME: o.Atime == mountopt.Strictatime,
	} {
		if set {
			flags |= flag
		}
	}
	return flags
}
