// Package media tells what a new array would make of disks, without opening them.
package media

import (
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/placement"
)

const typicalDiskBytes = 4e12

// A described disk answers Info alone.
type described struct {
	array.Device
	info array.DeviceInfo
}

func (d described) Info() array.DeviceInfo { return d.info }

// Of returns the media of a new array of these disks.
func Of(disks []array.DeviceInfo) placement.Media {
	var m placement.Media
	var devices []array.Device
	for _, info := range disks {
		devices, m.Rotational = append(devices, described{info: info}), m.Rotational || info.Rotational
	}
	m.ChunkSize = array.ChunkSizeFor(devices)
	return m
}

// Typical returns the media of so many hard disks, or SSDs, of a few terabytes.
func Typical(disks int, rotational bool) placement.Media {
	return Of(slices.Repeat([]array.DeviceInfo{{Size: typicalDiskBytes, Rotational: rotational}}, min(max(disks, 1), array.MaxDisks)))
}
