package array

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// target is what a path leads to.
type target struct {
	path     string
	err      error
	kind     Kind
	missing  bool // to be made
	identity string
	device   uint64 // the block device, or that of the host filesystem
	sharers  int    // directories named together on this host
}

func resolveAll(paths []string, o OpenOptions) []*target {
	var targets []*target
	limit := spinUpTime(defaultSilence)
	for i, t := range gatherWaking(nil, len(paths), newWakeTimer(limit, defaultSilence), func(i int) *target { return resolve(paths[i], o) }, nil) {
		if t == nil {
			t = &target{path: paths[i], err: silentError(paths[i], limit)}
		}
		same := func(u *target) bool { return u.path == t.path || t.identity != "" && u.identity == t.identity }
		if !slices.ContainsFunc(targets, same) {
			targets = append(targets, t)
		}
	}
	for _, t := range targets {
		for _, u := range targets {
			if u.kind == Directory && u.device == t.device {
				t.sharers++
			}
		}
	}
	return targets
}

// absolute makes a path absolute without changing what it leads to.
func absolute(path string) string {
	if slices.Contains(strings.Split(path, "/"), "..") {
		// After a symbolic link, ".." cannot be cancelled by spelling.
		if dir, err := unix.Getwd(); err == nil && !filepath.IsAbs(path) {
			path = dir + "/" + path
		}
		dir, name := filepath.Split(strings.TrimRight(path, "/"))
		if resolved, err := filepath.EvalSymlinks(dir); err == nil {
			return filepath.Join(resolved, name)
		}
	}
	if abs, err := filepath.Abs(path); err == nil {
		return abs
	}
	return path
}

func resolve(typed string, o OpenOptions) *target {
	if typed == "" {
		return &target{err: &DiskError{"", ErrNotADisk, "has an empty path", ""}}
	}
	t := &target{path: absolute(typed)}
	var stat unix.Stat_t
	err := unix.Stat(t.path, &stat)
	if errors.Is(err, unix.ENOENT) && o.Create {
		t.err = t.planNew(strings.HasSuffix(typed, "/"), o)
		return t
	} else if err != nil {
		t.err = explain(t.path, err)
		return t
	}
	t.device, t.identity = stat.Dev, identityOf(&stat)
	switch stat.Mode & unix.S_IFMT {
	case unix.S_IFBLK:
		t.kind, t.device = BlockDevice, stat.Rdev
	case unix.S_IFREG:
		t.kind = Image
	case unix.S_IFDIR:
		t.kind = Directory
	default:
		t.err = &DiskError{t.path, ErrNotADisk, "is not a block device, a file or a directory", "check the path"}
	}
	return t
}

func identityOf(stat *unix.Stat_t) string {
	if stat.Mode&unix.S_IFMT == unix.S_IFBLK {
		return fmt.Sprintf("block %d", stat.Rdev)
	}
	return fmt.Sprintf("file %d %d", stat.Dev, stat.Ino)
}

func (t *target) planNew(directory bool, o OpenOptions) error {
	var parent unix.Stat_t
	// A mistyped device must not become an image in /dev, which is memory.
	inDev := strings.HasPrefix(t.path, "/dev/") && !strings.HasPrefix(t.path, "/dev/shm/")
	if _, err := os.Lstat(t.path); err == nil || inDev || unix.Stat(filepath.Dir(t.path), &parent) != nil {
		return explain(t.path, unix.ENOENT)
	}
	if o.Size == 0 && !directory {
		return &DiskError{t.path, ErrNotFound, "does not exist", "check the path, or give --size to make an image file"}
	}
	t.kind, t.missing, t.device = Image, true, parent.Dev
	t.identity = identityOf(&parent) + " " + filepath.Base(t.path)
	if directory {
		t.kind = Directory
	}
	return nil
}

func (t *target) info() DeviceInfo {
	info := DeviceInfo{Path: t.path, Kind: t.kind, Identity: t.identity}
	info.Host, info.Rotational = hardwareOf(t.device, t.path)
	info.SectorSize, info.Zoned = geometryOf(wholeDisk("/sys/dev/block/"+deviceNumber(t.device)), t.kind)
	return info
}
