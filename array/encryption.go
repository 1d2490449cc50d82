package array

import (
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Encrypted reports whether all that is written to a block device, or to the
// filesystem that holds a file, passes through a device that cryptsetup made.
func Encrypted(path string) bool {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return false
	}
	device := stat.Dev
	if stat.Mode&unix.S_IFMT == unix.S_IFBLK {
		device = stat.Rdev
	} else if source := mountSource(path); strings.HasPrefix(source, "/dev/") && unix.Stat(source, &stat) == nil {
		// btrfs numbers each subvolume, and none by its disk.
		device = stat.Rdev
	}
	return encryptedDevice("/sys/dev/block/" + deviceNumber(device))
}

// encryptedDevice follows a device down through partitions, volumes and loops.
func encryptedDevice(dir string) bool {
	if dir = wholeDisk(dir); dir == "" {
		return false
	}
	// cryptsetup gives each device the UUID CRYPT-type-..., and some types only verify.
	if rest, made := strings.CutPrefix(attribute(dir, "dm/uuid"), "CRYPT-"); made {
		if kind, _, _ := strings.Cut(rest, "-"); !slices.Contains([]string{"INTEGRITY", "VERITY", "SUBDEV"}, kind) {
			return true
		}
	}
	if file := attribute(dir, "loop/backing_file"); file != "" {
		return Encrypted(file)
	}
	below, _ := filepath.Glob(filepath.Join(dir, "slaves", "*"))
	return len(below) > 0 && !slices.ContainsFunc(below, func(dir string) bool { return !encryptedDevice(dir) })
}
