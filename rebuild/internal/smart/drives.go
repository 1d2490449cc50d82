package smart

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Drives returns the paths to give smartctl for a block device. Encryption,
// volumes and RAID have no SMART data of their own, so for them it returns the
// drives underneath.
func Drives(device string) []string {
	var stat unix.Stat_t
	if unix.Stat(device, &stat) == nil && stat.Mode&unix.S_IFMT == unix.S_IFBLK {
		if drives := drivesUnder(fmt.Sprintf("/sys/dev/block/%d:%d", unix.Major(stat.Rdev), unix.Minor(stat.Rdev))); len(drives) > 0 {
			return drives
		}
	}
	return []string{device}
}

// DevicePath returns the path of the block device that the kernel calls name, or "" if there is none.
func DevicePath(name string) string {
	if _, err := os.Stat(filepath.Join("/sys/class/block", name, "dev")); err != nil {
		return ""
	}
	return nodeOf(name)
}

func nodeOf(name string) string { return "/dev/" + strings.ReplaceAll(name, "!", "/") }

// drivesUnder follows a device's directory in sysfs down to whole drives. It
// returns none for a device that is not built on another.
func drivesUnder(dir string) (drives []string) {
	dir = wholeDisk(dir)
	slaves, _ := os.ReadDir(filepath.Join(dir, "slaves"))
	for _, slave := range slaves {
		disk := wholeDisk(filepath.Join(dir, "slaves", slave.Name()))
		below := drivesUnder(disk)
		if len(below) == 0 {
			below = []string{nodeOf(filepath.Base(disk))}
		}
		drives = append(drives, below...)
	}
	slices.Sort(drives)
	return slices.Compact(drives)
}

// wholeDisk returns the directory of the disk that dir is, or is a partition of.
func wholeDisk(dir string) string {
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		dir = resolved
	}
	if _, err := os.Stat(filepath.Join(dir, "partition")); err == nil {
		return filepath.Dir(dir)
	}
	return dir
}
