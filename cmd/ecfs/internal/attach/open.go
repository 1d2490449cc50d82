package attach

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
)

const (
	busyWaitStep = 200 * time.Millisecond
	noWait       = time.Nanosecond
)

// Disks are the open devices of an array, and the paths that gave none.
type Disks struct {
	devices []array.Device
	Absent  []array.Absent
	byName  bool // an operand asked for every disk of the array
}

// Open opens the array that the operands name, for a command that works without a mount.
// It warns of each operand that gave no disk of the array.
func Open(ctx context.Context, operands []string, options rebuild.Options, warn func(string)) (*rebuild.Volume, error) {
	sources, err := Sources(operands)
	if err != nil {
		return nil, err
	}
	disks, err := Devices(ctx, sources, options.ReadOnly, 0)
	if err != nil {
		return nil, err
	}
	return disks.Open(options, warn)
}

// Devices opens and locks the disks of checked sources. ecfs:NAME waits up to wait for late ones.
func Devices(ctx context.Context, sources []string, readOnly bool, wait time.Duration) (disks Disks, err error) {
	paths, err := pathsOf(ctx, sources, wait)
	if err != nil {
		return disks, err
	}
	disks.byName = slices.ContainsFunc(sources, func(source string) bool { _, isName := CutSource(source); return isName })
	open := func(wait time.Duration) (busy bool) {
		disks.devices, disks.Absent, err = array.OpenDevices(paths, array.OpenOptions{ReadOnly: readOnly, Wait: wait})
		return errors.Is(err, array.ErrBusy)
	}
	if !open(noWait) {
		return disks, err
	}
	source, mount := holderOf(paths)
	if mount != nil {
		return disks, MountedError(*mount)
	}
	if source != "" {
		if held := awaitHolder(ctx, source, func() bool { return open(busyWaitStep) }); held != nil {
			return disks, held
		}
	}
	if errors.Is(err, array.ErrBusy) {
		open(0)
	}
	return disks, err
}

// holderOf returns the source of the array on busy disks, if they hold one, and its mount, if it has a daemon.
func holderOf(paths []string) (source string, mount *mounts.Mount) {
	arrays, _ := array.Scan(array.ScanOptions{Paths: paths, Timeout: time.Second})
	if len(arrays) != 1 {
		return "", nil
	}
	source = mounts.SourcePrefix + arrays[0].UUID.String()
	if table, err := mounts.ReadTable(); err == nil && control.Listening(source) {
		mount = table.WithSource(source)
	}
	return source, mount
}

// IsDisk reports whether a path holds a disk of some array.
func IsDisk(path string) bool {
	arrays, _ := array.Scan(array.ScanOptions{Paths: []string{path}})
	return len(arrays) > 0
}

// MountedError refuses the disks of a mounted array.
func MountedError(mount mounts.Mount) error {
	return exit.Advise(fmt.Errorf("the array is already mounted on %s", mount.Dir),
		"Nothing was changed. Give the mount point in place of the disks, or release them: ecfs unmount "+text.Shell(mount.Dir))
}

// Open assembles the array, which takes over the devices whatever happens.
// It warns of each path that gave no disk of the array.
func (d Disks) Open(options rebuild.Options, warn func(string)) (*rebuild.Volume, error) {
	if len(d.devices) == 0 {
		reasons := make([]error, len(d.Absent))
		for i, absent := range d.Absent {
			reasons[i] = absent.Err
		}
		return nil, errors.Join(reasons...)
	}
	options.Wanted = d.wanted
	volume, err := rebuild.Open(d.devices, options)
	if errors.Is(err, rebuild.ErrNeedsDegraded) && !options.Background {
		err = exit.Advise(err, "Without a mount, the option is --degraded.")
	} else if errors.Is(err, metadata.ErrDamaged) && (!options.ReadOnly || !options.Salvage) {
		err = exit.Advise(err, "Reconnect any absent disk. Otherwise `ecfs extract --to DIR DISK...` copies out what can be read.")
	}
	if err != nil {
		return nil, err
	}
	for _, absent := range slices.Concat(d.Absent, volume.Array.Ignored()) {
		warn(absent.Err.Error())
	}
	return volume, nil
}

// wanted reports whether the operands asked for a disk that was not there to be opened.
func (d Disks) wanted(path string) bool {
	return d.byName || slices.ContainsFunc(d.Absent, func(absent array.Absent) bool { return sameFile(absent.Path, path) })
}

func sameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

// Close releases disks that were not opened as an array.
func (d Disks) Close() { CloseAll(d.devices) }

// Include reports whether the file at path is one of the disks.
func (d Disks) Include(path string) bool {
	return slices.ContainsFunc(d.devices, func(device array.Device) bool { return sameFile(path, device.Info().Path) })
}

// CloseAll releases devices that were not written to.
func CloseAll(devices []array.Device) {
	for _, device := range devices {
		_ = device.Close()
	}
}

// NewDisks opens paths that are to become disks. size is that of each directory and of each image to be made.
func NewDisks(paths []string, size int64) ([]array.Device, error) {
	// Long enough for udev to finish probing a disk that was just partitioned or wiped.
	devices, _, err := array.OpenDevices(paths, array.OpenOptions{Create: true, Size: size, Wait: time.Second})
	if errors.Is(err, array.ErrBusy) {
		if _, mount := holderOf(paths); mount != nil {
			err = exit.Advise(err, "It belongs to the array mounted on "+mount.Dir+".")
		}
	}
	return devices, err
}
