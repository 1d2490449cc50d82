package array

import (
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/ecfs/ecfs/array/internal/label"
)

// patchLimit lets a sleeping drive wake, or retry a bad sector.
const patchLimit = 3 * time.Minute

// Contents is what a disk that is not in service holds.
type Contents struct {
	Member string // such as `disk 2 of ecfs array "media"`; "" if it is none
	Other  string // what other software keeps there; "" if nothing known

	erasure []patch
}

// Examine tells what a device holds. It writes nothing.
func Examine(dev Device) (Contents, error) {
	type answer struct {
		contents Contents
		err      error
	}
	got := gather(1, patchLimit, func(int) *answer {
		contents, err := examine(dev)
		return &answer{contents, err}
	}, nil)[0]
	if got == nil {
		return Contents{}, silentError(dev.Info().Path, patchLimit)
	}
	return got.contents, got.err
}

func examine(dev Device) (Contents, error) {
	found, info := readContents(dev), dev.Info()
	read := func(off int64, n int) ([]byte, error) { return readDevice(dev, off, n) }
	switch l := found.labels.Newest(); {
	case found.reused:
		return Contents{Member: describeMember(l), Other: found.holds, erasure: labelErasure(found.labels, l)}, nil
	case l != nil:
		erasure := append(markErasure(read, info, l.Disk, l.Self().Size), marginErasure(min(info.Size, l.Self().Size))...)
		return Contents{Member: found.holds, erasure: erasure}, nil
	case found.labels.Unsupported() != nil:
		return Contents{Member: "a disk of a newer ecfs", erasure: marginErasure(info.Size)}, nil
	case bearsOnlyMark(read, info):
		return Contents{Member: "an ecfs disk that has lost its labels", erasure: marginErasure(info.Size)}, nil
	case found.err != nil:
		return Contents{}, &DiskError{info.Path, ErrNotADisk, "cannot be read, so what it holds is unknown", "check it"}
	case info.Kind == Directory:
		return Contents{}, nil
	}
	return Contents{Other: found.holds}, nil
}

// bearsOnlyMark recognises a disk that an earlier release has removed from its array.
func bearsOnlyMark(read label.ReadFunc, info DeviceInfo) bool {
	if info.Size < 2*label.Margin {
		return false
	}
	in := inspection{end: label.Usable(info.Size)}
	in.head, in.tail = readWindow(read, 0, uuid.Nil, headWindow), readWindow(read, in.end-tailWindow, uuid.Nil, tailWindow)
	return in.head.marked && in.identify(in.head.others, in.tail.others, info.Size) == ""
}

func describeMember(l *label.Label) string {
	return fmt.Sprintf("disk %d of ecfs array %s", l.Self().ID, describeArray(l))
}

// marginErasure leaves the labels at the head for last: they lead to the rest,
// should the erasure have to be run again.
func marginErasure(size int64) []patch {
	zeros, first := make([]byte, label.Margin), label.Head.Slots(size)[0]
	tail := max(label.Usable(size)-label.Margin, label.Margin)
	return []patch{{[]int64{tail}, zeros[:label.Usable(size)-tail]}, {[]int64{0}, zeros[:first]}, {[]int64{first}, zeros[first:]}}
}

// labelErasure touches only blocks that are seen to hold a label. The rest of a
// reused disk is its new owner's.
func labelErasure(copies *label.Copies, l *label.Label) []patch {
	var patches []patch
	for i := len(copies) - 1; i >= 0; i-- {
		if copies[i].Label != nil {
			patches = append(patches, patch{[]int64{label.End(i / 2).Slots(l.Self().Size)[i%2]}, make([]byte, BlockSize)})
		}
	}
	return patches
}

// Erase makes a member blank: it zeroes its labels and its mark. From a member
// that has been reused it takes only the labels. Any other disk is left as it is.
func Erase(dev Device) error {
	c, err := Examine(dev)
	if err != nil {
		return err
	}
	return writePatches(dev, c.erasure)
}

// writePatches makes each patch durable in turn, on a device that has no queue.
func writePatches(dev Device, patches []patch) error {
	path := dev.Info().Path
	for _, p := range patches {
		outcome := gather(1, patchLimit, func(int) *error { return new(writePatch(dev, p)) }, nil)[0]
		if outcome == nil {
			return silentError(path, patchLimit)
		} else if err := *outcome; err != nil {
			return &DiskError{path, err, "cannot be written: " + err.Error(), "check it"}
		}
	}
	return nil
}

func writePatch(dev Device, p patch) (err error) {
	if len(p.data) == 0 {
		return nil
	}
	buffer := NewBuffer(len(p.data))
	defer buffer.Release()
	copy(buffer.Bytes(), p.data)
	for _, offset := range p.offsets {
		err = errors.Join(err, dev.WriteAt([][]byte{buffer.Bytes()}, offset))
	}
	return errors.Join(err, dev.Flush())
}
