package array

import (
	"fmt"
	"strconv"
)

// geometryOf reads the sector size and the zone model of the disk with the given
// sysfs directory. An image or a directory only lies on that disk: its
// filesystem deals with zones and physical sectors.
func geometryOf(dir string, kind Kind) (sectorSize int64, zoned bool) {
	if dir == "" {
		return 0, false
	}
	logical, _ := strconv.ParseInt(attribute(dir, "queue/logical_block_size"), 10, 64)
	if kind != BlockDevice {
		return logical, false
	}
	physical, _ := strconv.ParseInt(attribute(dir, "queue/physical_block_size"), 10, 64)
	return max(logical, physical), attribute(dir, "queue/zoned") == "host-managed"
}

// requireSuitable refuses a new disk on which the array could not keep its
// promises. An array that already has large sectors may take more of that size,
// or its owner could not replace a failed disk with one like it.
func requireSuitable(info DeviceInfo, members []*disk) error {
	largest := int64(BlockSize)
	for _, d := range members {
		if q := d.serving(); q != nil {
			largest = max(largest, q.info.SectorSize)
		}
	}
	switch {
	case info.WriteProtected:
		return protectedNewcomerError(info.Path)
	case info.Zoned:
		return &DiskError{info.Path, ErrNotADisk, "is a host-managed zoned disk, which takes writes only in sequence", "use another"}
	case info.SectorSize > largest:
		return &DiskError{info.Path, ErrNotADisk, largeSectors(info), "use one with sectors of at most 4096 bytes"}
	}
	return nil
}

func largeSectors(info DeviceInfo) string {
	return fmt.Sprintf("has sectors of %d bytes, so each write rewrites neighbouring blocks, which a power cut could damage", info.SectorSize)
}

func sectorWarnings(infos []DeviceInfo) (warnings []string) {
	for _, info := range infos {
		if info.SectorSize > BlockSize {
			warnings = append(warnings, fmt.Sprintf("disk %q %s; replace it with one that has sectors of at most 4096 bytes", info.Path, largeSectors(info)))
		}
	}
	return warnings
}
