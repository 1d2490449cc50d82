package attach

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/ecfs/ecfs/array"
)

// SizeWarnings says what the small disks among those of a new array cost it. Each stripe lies on width disks.
func SizeWarnings(devices []array.Device, width int) (warnings []string) {
	if len(devices) == 0 {
		return nil
	}
	devices = slices.SortedFunc(slices.Values(devices), func(a, b array.Device) int { return cmp.Compare(a.Info().Size, b.Info().Size) })
	sizes := make([]int64, len(devices))
	for i, device := range devices {
		sizes[i] = device.Info().Size
	}
	// Drives of one class differ by a little, which is not worth a warning.
	usual := sizes[len(sizes)/2]
	small := slices.IndexFunc(sizes, func(size int64) bool { return size >= usual/4*3 })
	if small == 0 {
		return nil
	}
	var names []string
	for _, device := range devices[:small] {
		names = append(names, fmt.Sprintf("%q (%s)", device.Info().Path, inBytes(device.Info().Size)))
	}
	subject := "disk " + names[0] + " is"
	if small > 1 {
		subject = "disks " + strings.Join(names, ", ") + " are"
	}
	subject += " much smaller than the others"
	if unused := unusedShare(sizes, width); unused >= 0.1 {
		warnings = append(warnings, fmt.Sprintf("%s, and each stripe needs %d disks, so %.0f%% of the disks' space cannot be used; "+
			"add disks, or choose a narrower code", subject, width, 100*unused))
	}
	if chunk, better := array.ChunkSizeFor(devices), array.ChunkSizeFor(devices[small:]); chunk < better {
		warnings = append(warnings, fmt.Sprintf("%s, so the array's chunks are %s instead of %s for good, which costs speed and memory; "+
			"for larger chunks, create it again of the others alone", subject, inBytes(chunk), inBytes(better)))
	}
	return warnings
}

// unusedShare returns the part of all space that no stripe can reach. sizes ascend.
func unusedShare(sizes []int64, width int) float64 {
	var total float64
	for _, size := range sizes {
		total += float64(size)
	}
	// A disk that has more than its share of the rest is in every stripe, and still has space left.
	rest, columns := total, width
	for i := len(sizes) - 1; i > 0 && columns > 1 && float64(sizes[i])*float64(columns) > rest; i-- {
		rest, columns = rest-float64(sizes[i]), columns-1
	}
	return 1 - rest/float64(columns)*float64(width)/total
}

func inBytes(n int64) string { return humanize.IBytes(uint64(n)) }
