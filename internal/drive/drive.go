// Package drive models the time that a kind of disk takes to read.
package drive

import (
	"cmp"
	"slices"
	"time"
)

// A Model is a kind of disk.
type Model struct {
	BytesPerSecond int64
	Seek           time.Duration // zero if the disk has no head
}

// Typical disks. Plans depend only on what a seek costs in bytes, which differs
// little among hard disks.
var (
	HardDisk   = Model{BytesPerSecond: 200e6, Seek: 8 * time.Millisecond}
	SolidState = Model{BytesPerSecond: 500e6}
)

// Of returns the typical disk that spins, or that does not.
func Of(rotational bool) Model {
	if rotational {
		return HardDisk
	}
	return SolidState
}

// A Run is bytes that lie together on a disk.
type Run struct{ Offset, Length int64 }

// Transfer is the time that so many bytes take to pass under the head.
func (m Model) Transfer(bytes int64) time.Duration {
	return time.Duration(float64(bytes) / float64(m.BytesPerSecond) * float64(time.Second))
}

// Sweep is the time to reach the first run and read them all in ascending order. A
// gap costs a seek, or the time that it takes to pass if that is less. It sorts runs.
func (m Model) Sweep(runs []Run) time.Duration {
	if len(runs) == 0 {
		return 0
	}
	slices.SortFunc(runs, func(a, b Run) int { return cmp.Compare(a.Offset, b.Offset) })
	seekBytes := int64(m.Seek.Seconds() * float64(m.BytesPerSecond))
	passed, head := seekBytes, runs[0].Offset
	for _, run := range runs {
		passed += min(max(run.Offset-head, 0), seekBytes) + run.Length
		head = run.Offset + run.Length
	}
	return m.Transfer(passed)
}
