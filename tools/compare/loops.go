package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// loops are block devices over new images in a directory of their own. Nothing
// else is ever formatted.
type loops struct {
	dir     string
	devices []string
	slowed  *hardDisks // between the devices and the images, if not nil
}

// makeLoops simulates hard disks if it is given their mechanics.
func makeLoops(parent string, count int, size int64, m *mechanics) (_ *loops, err error) {
	if parent, err = filepath.EvalSymlinks(parent); err == nil {
		parent, err = filepath.Abs(parent)
	}
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(parent, "ecfs-compare-")
	if err != nil {
		return nil, err
	}
	l := &loops{dir: dir}
	if err := l.make(count, size, m); err != nil {
		return nil, errors.Join(err, l.remove())
	}
	return l, nil
}

func (l *loops) make(count int, size int64, m *mechanics) (err error) {
	images := make([]string, count)
	for i := range images {
		images[i] = filepath.Join(l.dir, fmt.Sprintf("disk%d.img", i))
		if err := errors.Join(os.WriteFile(images[i], nil, 0o600), os.Truncate(images[i], size)); err != nil {
			return err
		}
	}
	if m != nil {
		if l.slowed, err = mountHardDisks(filepath.Join(l.dir, "slowed"), images, *m); err != nil {
			return err
		}
	}
	for _, image := range images {
		if l.slowed != nil {
			image = filepath.Join(l.slowed.dir, filepath.Base(image))
		}
		if err := l.attach(image); err != nil {
			return err
		}
	}
	if l.slowed != nil && !l.direct() {
		return errors.New("this kernel has no direct I/O from a loop device to FUSE, so a simulated disk could not sort its requests")
	}
	return nil
}

func (l *loops) attach(image string) error {
	// Not to be cancelled, or a device could be attached and its name lost.
	name, err := execute(context.Background(), "losetup", "--find", "--show", image)
	if err != nil {
		return err
	}
	device := strings.TrimSpace(string(name))
	l.devices = append(l.devices, device)
	// Some hosts refuse, and direct() then says so.
	_, _ = execute(context.Background(), "losetup", "--direct-io=on", device)
	if l.slowed != nil {
		return setRotational(device, "1")
	}
	return nil
}

// setRotational tells the filesystems whether a device seeks, which changes how both drive it.
func setRotational(device, flag string) error {
	return os.WriteFile(filepath.Join("/sys/block", filepath.Base(device), "queue/rotational"), []byte(flag), 0)
}

// direct reports whether the images bypass the host's page cache.
func (l *loops) direct() bool {
	flag, _ := os.ReadFile(filepath.Join("/sys/block", filepath.Base(l.devices[0]), "loop/dio"))
	return strings.TrimSpace(string(flag)) == "1"
}

// erase makes devices read as zeros, and has btrfs forget what they held.
func erase(ctx context.Context, devices []string) error {
	for _, device := range devices {
		// It fails for a device that btrfs has not seen.
		_, _ = execute(ctx, "btrfs", "device", "scan", "--forget", device)
		if _, err := execute(ctx, "blkdiscard", "--force", device); err != nil {
			return err
		}
	}
	return nil
}

// remove deletes files one by one, so that it cannot reach into a mount that is still there.
func (l *loops) remove() (err error) {
	for _, device := range l.devices {
		_, _ = execute(context.Background(), "btrfs", "device", "scan", "--forget", device)
		if l.slowed != nil {
			err = errors.Join(err, setRotational(device, "0"))
		}
		_, detachErr := execute(context.Background(), "losetup", "--detach", device)
		err = errors.Join(err, detachErr)
	}
	if l.slowed != nil {
		err = errors.Join(err, l.slowed.unmount())
	}
	entries, _ := os.ReadDir(l.dir)
	for _, entry := range entries {
		err = errors.Join(err, os.Remove(filepath.Join(l.dir, entry.Name())))
	}
	return errors.Join(err, os.Remove(l.dir))
}
