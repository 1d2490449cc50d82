package array

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/array/internal/label"
	"github.com/ecfs/ecfs/array/internal/mark"
)

// A markCheck is the last check of a disk's mark. It holds until one of the
// sizes or the array's name changes.
type markCheck struct {
	recordedSize, deviceSize int64
	name                     string
	repair                   []patch // that the check called for, until it is written
}

// markable leaves out directories, which no tool takes for disks, and multipath
// devices: udev would map the partition, and so hold the disk against ecfs.
func markable(info DeviceInfo) bool {
	if dir := sysfsOf(info); dir != "" && strings.HasPrefix(attribute(dir, "dm/uuid"), "mpath-") {
		return false
	}
	return info.Kind != Directory && mark.Fits(sectorSize(info))
}

// sysfsOf returns the directory of one of the system's block devices, or "".
func sysfsOf(info DeviceInfo) string {
	var number uint64
	if _, err := fmt.Sscanf(info.Identity, "block %d", &number); err != nil || info.Bus != nil {
		return ""
	}
	return "/sys/dev/block/" + deviceNumber(number)
}

// sectorSize returns the unit of the device's addresses, in which a GPT counts.
func sectorSize(info DeviceInfo) int64 {
	if dir := sysfsOf(info); dir != "" {
		if size, err := strconv.ParseInt(attribute(wholeDisk(dir), "queue/logical_block_size"), 10, 64); err == nil {
			return size
		}
	}
	return 512
}

// renewMarks brings the marks of the online disks up to date. It follows the
// labels, so that no disk ever bears a mark without being a member.
func (a *Array) renewMarks() {
	disks := a.members()
	for i, err := range inParallel(len(disks), func(i int) error { return disks[i].serving().renewMark() }) {
		if err != nil {
			a.log.Warn("disk not marked", "disk", disks[i].id, "error", err)
		}
	}
}

// renewMark needs Array.turn. q may be nil.
func (q *queue) renewMark() error {
	if q == nil {
		return nil
	}
	q.checkMark()
	repair := q.disk.markCheck.repair
	q.disk.markCheck.repair = nil
	for _, p := range repair {
		if err := q.writePatch(p); err != nil {
			return err
		}
	}
	return nil
}

// checkMark reads the margins, unless the last check still holds. It needs Array.turn.
func (q *queue) checkMark() {
	d, name := q.disk, q.array.name
	if d.markCheck.recordedSize != d.size || d.markCheck.deviceSize != q.info.Size || d.markCheck.name != name {
		d.markCheck = markCheck{d.size, q.info.Size, name, inspectMargins(q.read, q.info, d.uuid, d.size, name).repair}
	}
}

func (q *queue) writePatch(p patch) error {
	buffer := NewBuffer(len(p.data))
	defer buffer.Release()
	copy(buffer.Bytes(), p.data)
	return q.writeEach(p.offsets, int64(len(p.data)), buffer)
}

// noteMargins takes in what was seen of a disk as it enters service.
func (d *disk) noteMargins(found labelled) {
	// The repair is kept, since a second read of a bad sector could fail the disk.
	d.markCheck = markCheck{found.newest.Self().Size, found.dev.Info().Size, found.newest.Name, found.margins.repair}
	d.reuse = reuse{}
	// Whatever wiped the mark may have written over chunks too.
	d.behind = d.behind || found.margins.wiped
}

// markErasure returns the patches that zero a mark. Its backup is at the end of
// the device, or at the recorded end if that has only just changed.
func markErasure(read label.ReadFunc, info DeviceInfo, disk uuid.UUID, recordedSize int64) (patches []patch) {
	for _, end := range slices.Compact([]int64{label.Usable(info.Size), label.Usable(min(info.Size, recordedSize))}) {
		if offset := end - mark.TailSize; offset >= pastLabels(recordedSize) && readWindow(read, offset, disk, mark.TailSize).marked {
			patches = append(patches, patch{[]int64{offset}, make([]byte, mark.TailSize)})
		}
	}
	if readWindow(read, 0, disk, mark.HeadSize).marked {
		patches = append(patches, patch{[]int64{0}, make([]byte, mark.HeadSize)})
	}
	return patches
}

// unmark makes a disk blank as it leaves the array.
func (q *queue) unmark() error {
	d := q.disk
	for _, p := range markErasure(q.read, q.info, d.uuid, d.size) {
		if err := q.writePatch(p); err != nil {
			return err
		}
	}
	d.erase = eraseLabels
	return q.erase()
}

// refuseMarkPartition fails for the partition that the kernel shows of a
// member's mark. Writing to it would destroy the member, and opening it would
// keep the member itself from being opened.
func refuseMarkPartition(t *target) error {
	dir := "/sys/dev/block/" + deviceNumber(t.device)
	if attribute(dir, "start") != strconv.Itoa(mark.PartitionStart/512) {
		return nil
	}
	f, err := openFile(t.path, unix.O_RDONLY)
	if err != nil {
		return nil // Opening it as a disk will say why.
	}
	defer f.close()
	// The partition holds the disk's labels, nearer to its start than a disk does.
	dev := &fileDevice{file: f}
	size, _ := f.size()
	copies := label.Read(func(off int64, n int) ([]byte, error) { return readDevice(dev, off-mark.PartitionStart, n) }, size+mark.PartitionStart)
	if copies.Newest() == nil && copies.Unsupported() == nil {
		return nil
	}
	whole := "/dev/" + filepath.Base(wholeDisk(dir))
	return &DiskError{t.path, ErrNotFound, fmt.Sprintf("is only the partition that marks %q as an ecfs disk", whole), "name the whole disk"}
}
