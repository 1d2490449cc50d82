package mounts

import (
	"errors"
	"slices"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// Entry is one place where a filesystem is mounted.
type Entry struct {
	Dir string
	// Options are those of the place, followed by those of the filesystem.
	Options string
	// ReadOnly is set if the filesystem is, in every place. A read-only bind mount does not set it.
	ReadOnly bool
}

// Entries returns each place of the mount's filesystem, covered ones too, oldest first.
func (m Mount) Entries() ([]Entry, error) {
	all, err := mountinfo.GetMounts(func(info *mountinfo.Info) (skip, stop bool) {
		return info.Source != m.Source || unix.Mkdev(uint32(info.Major), uint32(info.Minor)) != m.Device, false
	})
	entries := make([]Entry, len(all))
	for i, info := range all {
		entries[i] = Entry{
			Dir: info.Mountpoint, Options: info.Options + "," + info.VFSOptions,
			ReadOnly: slices.Contains(strings.Split(info.VFSOptions, ","), "ro"),
		}
	}
	return entries, err
}

// Remount replaces the mount's flags, which are those of mount(2).
func (m Mount) Remount(flags uintptr) error {
	err := unix.Mount("", m.Dir, "", unix.MS_REMOUNT|flags, "")
	if errors.Is(err, unix.EBUSY) {
		return ErrBusy
	}
	return err
}
