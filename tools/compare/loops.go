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
}

func makeLoops(parent string, count int, size int64) (_ *loops, err error) {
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
	for i := range count {
		if err := l.attach(filepath.Join(dir, fmt.Sprintf("disk%d.img", i)), size); err != nil {
			return nil, errors.Join(err, l.remove())
		}
	}
	return l, nil
}

func (l *loops) attach(image string, size int64) error {
	if err := errors.Join(os.WriteFile(image, nil, 0o600), os.Truncate(image, size)); err != nil {
		return err
	}
	// Not to be cancelled, or a device could be attached and its name lost.
	name, err := execute(context.Background(), "losetup", "--find", "--show", image)
	if err != nil {
		return err
	}
	device := strings.TrimSpace(string(name))
	l.devices = append(l.devices, device)
	// Some hosts refuse, and direct() then says so.
	_, _ = execute(context.Background(), "losetup", "--direct-io=on", device)
	return nil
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
		_, detachErr := execute(context.Background(), "losetup", "--detach", device)
		err = errors.Join(err, detachErr)
	}
	entries, _ := os.ReadDir(l.dir)
	for _, entry := range entries {
		err = errors.Join(err, os.Remove(filepath.Join(l.dir, entry.Name())))
	}
	return errors.Join(err, os.Remove(l.dir))
}
