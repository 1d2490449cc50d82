package array

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// systemBus is the operating system's devices.
type systemBus struct{}

func (systemBus) Open(path string, readOnly bool) (Device, error) {
	return openOne(path, OpenOptions{ReadOnly: readOnly, Wait: defaultBusyWait})
}

func (systemBus) Peek(path string) (Device, error) {
	return openOne(path, OpenOptions{ReadOnly: true, peek: true})
}

func openOne(path string, o OpenOptions) (Device, error) {
	result := resolve(path, o).open(o)
	return result.dev, result.err
}

func (systemBus) List() []Listing { return listBlockDevices("/sys/class/block") }

// listBlockDevices leaves out empty devices, optical and floppy drives, and those that
// another device is built on, such as the paths of a multipath disk.
func listBlockDevices(class string) []Listing {
	var listings []Listing
	dirs, _ := filepath.Glob(filepath.Join(class, "*"))
	for _, dir := range dirs {
		name, size := filepath.Base(dir), attribute(dir, "size")
		holders, _ := os.ReadDir(filepath.Join(dir, "holders"))
		if size == "" || size == "0" || len(holders) > 0 || attribute(dir, "hidden") == "1" ||
			strings.HasPrefix(name, "sr") || strings.HasPrefix(name, "fd") {
			continue
		}
		listings = append(listings, Listing{
			Path:   "/dev/" + strings.ReplaceAll(name, "!", "/"),
			Medium: attachment(wholeDisk(dir)) + " " + size,
		})
	}
	return listings
}

// attachment names one spell of a disk under its name. Before Linux 5.15 only
// the inode of its directory, which is made anew each time, tells them apart.
func attachment(dir string) string {
	var stat unix.Stat_t
	if sequence := attribute(dir, "diskseq"); sequence != "" || unix.Stat(dir, &stat) != nil {
		return sequence
	}
	return fmt.Sprint("inode ", stat.Ino)
}

func attribute(dir, name string) string {
	text, _ := os.ReadFile(filepath.Join(dir, name))
	return strings.TrimSuffix(string(text), "\n")
}

// wholeDisk returns the sysfs directory of the disk that dir is, or is a
// partition of; or "".
func wholeDisk(dir string) string {
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return ""
	}
	if attribute(dir, "partition") != "" {
		return filepath.Dir(dir)
	}
	return dir
}

// hardwareOf names the whole disk behind a block device, or behind the
// filesystem with that device number which holds path.
func hardwareOf(device uint64, path string) (name string, rotational bool) {
	dir := wholeDisk("/sys/dev/block/" + deviceNumber(device))
	if dir == "" {
		// btrfs numbers each subvolume, and none by its disk.
		var stat unix.Stat_t
		if source := mountSource(path); strings.HasPrefix(source, "/dev/") && unix.Stat(source, &stat) == nil {
			dir = wholeDisk("/sys/dev/block/" + deviceNumber(stat.Rdev))
		}
	}
	if dir == "" {
		return "filesystem " + deviceNumber(device), false
	}
	rotational = attribute(dir, "queue/rotational") == "1"
	// Follow volumes and encryption down, while they lie on a single device.
	for {
		below, _ := filepath.Glob(filepath.Join(dir, "slaves", "*"))
		if len(below) != 1 || wholeDisk(below[0]) == "" {
			return filepath.Base(dir), rotational
		}
		dir = wholeDisk(below[0])
	}
}

func deviceNumber(device uint64) string {
	return fmt.Sprintf("%d:%d", unix.Major(device), unix.Minor(device))
}

// mountSource returns what is mounted where path lies, or "".
func mountSource(path string) string {
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_MNT_ID, &stat) != nil || stat.Mask&unix.STATX_MNT_ID == 0 {
		return ""
	}
	id := fmt.Sprintf("%d ", stat.Mnt_id)
	for line := range strings.Lines(attribute("/proc/self", "mountinfo")) {
		// ID ... - type source options
		_, described, _ := strings.Cut(line, " - ")
		if fields := strings.Fields(described); strings.HasPrefix(line, id) && len(fields) > 1 {
			return fields[1]
		}
	}
	return ""
}

// loopOver returns the loop device that the given file backs, or "".
func loopOver(path string) string {
	// By name: a stat of someone else's file could hang.
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return ""
	}
	dirs, _ := filepath.Glob("/sys/block/loop*")
	for _, dir := range dirs {
		if attribute(dir, "loop/backing_file") == path {
			return "/dev/" + filepath.Base(dir)
		}
	}
	return ""
}
