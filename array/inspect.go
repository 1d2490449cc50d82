package array

import (
	"strconv"

	"golang.org/x/sys/unix"
)

// Inspect describes each distinct disk without opening it, so it needs no right to
// the disk, which may be in use. A directory has the size of its share of the filesystem.
func Inspect(paths []string) ([]DeviceInfo, error) {
	var infos []DeviceInfo
	for _, t := range resolveAll(paths, OpenOptions{}) {
		if t.err != nil {
			return nil, t.err
		}
		info := t.info()
		var err error
		if info.Size, err = t.unopenedSize(); err != nil {
			return nil, explain(t.path, err)
		}
		infos = append(infos, info)
	}
	return infos, nil
}

func (t *target) unopenedSize() (int64, error) {
	switch t.kind {
	case BlockDevice:
		// sysfs counts in units of 512 bytes, whatever the sector.
		sectors, err := strconv.ParseInt(attribute("/sys/dev/block/"+deviceNumber(t.device), "size"), 10, 64)
		if err != nil {
			return 0, unix.ENXIO
		}
		return sectors * 512, nil
	case Directory:
		var host unix.Statfs_t
		err := unix.Statfs(t.path, &host)
		return int64(host.Blocks) * int64(host.Bsize) / int64(t.sharers), err //nolint:unconvert // Bsize has 32 bits on some machines.
	}
	var stat unix.Stat_t
	err := unix.Stat(t.path, &stat)
	return stat.Size, err
}
