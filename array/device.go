package array

import (
	"bytes"
	"time"

	"github.com/ecfs/ecfs/array/internal/label"
)

// BlockSize divides the offset and the length of all I/O.
const BlockSize = label.BlockSize

// FormatVersion is the disk format that this package reads and writes.
const FormatVersion = label.Version

// Device is a block device, an image, a directory or a simulated disk. It is
// safe for concurrent use. Close may be called again, and while other calls
// hang; the device is released when they return.
type Device interface {
	ReadAt(bufs [][]byte, off int64) error
	WriteAt(bufs [][]byte, off int64) error
	Flush() error
	Info() DeviceInfo
	Close() error
}

// Reserver is a Device whose space is borrowed from a filesystem.
type Reserver interface {
	// Reserve sets aside room for a range, or fails with syscall.ENOSPC.
	Reserve(off, length int64) error
}

// Kind is what a device is made of.
type Kind string

// The kinds of device.
const (
	BlockDevice Kind = "block"
	Image       Kind = "image"
	Directory   Kind = "directory"
)

// DeviceInfo describes an open device.
type DeviceInfo struct {
	Path       string // absolute, with symbolic links as given
	Kind       Kind
	Size       int64
	Rotational bool
	Direct     bool   // false where the page cache could not be bypassed
	Identity   string // equal for one device under two paths
	Host       string // equal for devices that share hardware; may be empty
	OtherFile  string // a file in a directory disk that is not the disk's own
	Bus        Bus    // where its fellows are found; nil is the operating system

	SectorSize     int64 // the least that it can write without rewriting more; 0 if unknown
	Zoned          bool  // host-managed: it takes writes only in sequence
	WriteProtected bool
}

// Bus finds and opens devices.
type Bus interface {
	// Open takes a device for the array's use.
	Open(path string, readOnly bool) (Device, error)
	// Peek opens a device for reading, whoever else is using it.
	Peek(path string) (Device, error)
	// List returns the block devices, without touching them.
	List() []Listing
}

// Listing is a device on a Bus.
type Listing struct {
	Path   string
	Medium string // changes when the path comes to mean another disk
}

// Absent is a path that gave no usable disk, and the reason.
type Absent struct {
	Path string
	Err  error
}

// closeWait bounds the wait for a device to be released.
const closeWait = 2 * time.Second

// closeDevices releases devices that the array has not written to.
func closeDevices(devs ...Device) {
	gather(len(devs), closeWait, func(i int) error { return devs[i].Close() }, nil)
}

// readDevice reads from a device that has no queue.
func readDevice(dev Device, off int64, n int) ([]byte, error) {
	buffer := NewBuffer(n)
	defer buffer.Release()
	if err := dev.ReadAt([][]byte{buffer.Bytes()}, off); err != nil {
		return nil, err
	}
	return bytes.Clone(buffer.Bytes()), nil
}

func readLabels(dev Device) *label.Copies {
	return label.Read(func(off int64, n int) ([]byte, error) { return readDevice(dev, off, n) }, dev.Info().Size)
}

// peekLabels returns nil if the path cannot be opened.
func peekLabels(bus Bus, path string) *label.Copies {
	dev, err := bus.Peek(path)
	if err != nil {
		return nil
	}
	defer dev.Close()
	return readLabels(dev)
}

// distinct drops, and closes, each device that repeats an earlier one.
func distinct(devs []Device) []Device {
	var kept []Device
	seen := make(map[string]Device)
	for _, dev := range devs {
		identity := dev.Info().Identity
		if first, repeated := seen[identity]; !repeated || identity == "" {
			seen[identity] = dev
			kept = append(kept, dev)
		} else if first != dev {
			closeDevices(dev)
		}
	}
	return kept
}

func totalLength(bufs [][]byte) int64 {
	var n int64
	for _, b := range bufs {
		n += int64(len(b))
	}
	return n
}
