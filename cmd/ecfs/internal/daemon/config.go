// Package daemon runs the process that serves a mount.
package daemon

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mountopt"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
)

// Config is a mount whose paths are absolute and checked.
type Config struct {
	Sources []string
	Dir     string
	mountopt.Options
}

// NewConfig checks all that can be checked of a mount without its disks.
// A mount that a killed daemon left on dir is detached.
func NewConfig(sources []string, dir string, options mountopt.Options) (Config, error) {
	c := Config{Options: options}
	var err error
	if c.Sources, err = attach.Sources(sources); err != nil {
		return c, err
	}
	if c.Dir, err = clearMountPoint(dir); err != nil {
		return c, err
	}
	if err := resolvePaths(&c.Options); err != nil {
		return c, err
	}
	return c, attach.RequireOutside(c.Dir, append([]string{c.Index, c.Log, c.OnEvent}, c.Sources...)...)
}

// resolvePaths makes the paths among the options absolute.
func resolvePaths(o *mountopt.Options) (err error) {
	paths := []*string{&o.Index, &o.Log, &o.OnEvent}
	for _, path := range paths {
		// A shell leaves a tilde alone in the middle of a list of options.
		if rest, ok := strings.CutPrefix(*path, "~/"); ok {
			home, err := os.UserHomeDir()
			if err != nil {
				return fmt.Errorf("%s: %w", *path, err)
			}
			*path = home + "/" + rest
		}
	}
	if o.OnEvent != "" {
		if o.OnEvent, err = exec.LookPath(o.OnEvent); err != nil {
			return fmt.Errorf("on_event: %w", err)
		}
	}
	for _, path := range paths {
		if *path != "" {
			if *path, err = mounts.Absolute(*path); err != nil {
				return err
			}
		}
	}
	return nil
}

func clearMountPoint(dir string) (string, error) {
	place, err := mounts.Resolve(dir)
	if errors.Is(err, unix.ENOENT) {
		return "", exit.Advise(fmt.Errorf("the mount point %s does not exist", dir), "Make it first: mkdir -p "+text.Shell(dir))
	} else if err != nil {
		return "", err
	}
	if old := place.Mount; old != nil && old.Dir == place.Path {
		if !old.Dead() {
			return "", fmt.Errorf("%s is already mounted on %s", old.Source, old.Dir)
		}
		if err := old.DetachDead(); err != nil {
			return "", err
		}
		return clearMountPoint(dir)
	}
	info, err := os.Stat(place.Path)
	const order = "The mount point comes last, after the disks."
	switch {
	case err != nil:
	case !info.IsDir():
		err = exit.Advise(fmt.Errorf("the mount point %s is not a directory", dir), order)
	case attach.IsDisk(place.Path):
		err = exit.Advise(fmt.Errorf("the mount point %s is a disk of an array", dir), order)
	}
	return place.Path, err
}

// CheckFUSE tells why this user cannot mount a FUSE filesystem, and what to do about it.
func CheckFUSE() error {
	if err := unix.Access("/dev/fuse", unix.R_OK|unix.W_OK); errors.Is(err, unix.ENOENT) {
		return exit.Advise(errors.New("there is no /dev/fuse"), "Run `modprobe fuse`; a container needs `--device /dev/fuse --cap-add SYS_ADMIN`.")
	} else if err != nil {
		return exit.Advise(fmt.Errorf("/dev/fuse: %w", err), "Its usual mode is 0666; installing the package fuse3 sets that.")
	}
	if os.Geteuid() != 0 {
		if _, err := exec.LookPath("fusermount3"); err != nil {
			return exit.Advise(errors.New("a user without root needs fusermount3 to mount"), "Install the package fuse3.")
		}
	}
	return nil
}
