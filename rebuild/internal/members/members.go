// Package members selects and describes the disks of an array.
package members

import (
	"slices"

	"github.com/ecfs/ecfs/array"
)

// A List is some of the array's disks as they were at one moment, by ascending ID.
type List []array.DiskStatus

// Where returns a new list of the disks that keep accepts.
func (r List) Where(keep func(array.DiskStatus) bool) List {
	return slices.DeleteFunc(slices.Clone(r), func(d array.DiskStatus) bool { return !keep(d) })
}

// Get finds a disk. If it is not listed, the result has only its ID.
func (r List) Get(id array.DiskID) (array.DiskStatus, bool) {
	i, found := slices.BinarySearchFunc(r, id, func(d array.DiskStatus, id array.DiskID) int { return int(d.ID) - int(id) })
	if !found {
		return array.DiskStatus{ID: id}, false
	}
	return r[i], true
}

// Has reports whether the disk is listed.
func (r List) Has(id array.DiskID) bool {
	_, found := r.Get(id)
	return found
}

// HasPath reports whether a listed disk has, or last had, the path.
func (r List) HasPath(path string) bool {
	return slices.ContainsFunc(r, func(d array.DiskStatus) bool { return d.Path == path })
}

// IDs returns the disks' IDs.
func (r List) IDs() []array.DiskID {
	ids := make([]array.DiskID, len(r))
	for i, d := range r {
		ids[i] = d.ID
	}
	return ids
}

// Absent returns the disks that are out of service, for whatever reason.
func (r List) Absent() List {
	return r.Where(func(d array.DiskStatus) bool { return d.State != array.Online })
}

// Lost returns the absent disks that nobody took offline on purpose.
func (r List) Lost() List {
	return r.Where(func(d array.DiskStatus) bool { return d.State == array.Missing || d.State == array.Failed })
}

// Usable returns the disks that can be given chunks.
func (r List) Usable() List {
	return r.Where(func(d array.DiskStatus) bool { return d.State == array.Online && !d.Leaving })
}

// Silent returns the disks that calls are waiting for.
func (r List) Silent() List {
	return r.Where(func(d array.DiskStatus) bool { return !d.AwaitedUntil.IsZero() })
}

// HasOldCopy reports whether a disk has gone back to an earlier state, as when
// an image is restored from a backup.
func (r List) HasOldCopy() bool {
	return slices.ContainsFunc(r, func(d array.DiskStatus) bool { return d.OldCopy })
}

// HasDomains reports whether the owner has given any disk a failure domain.
func (r List) HasDomains() bool {
	return slices.ContainsFunc(r, func(d array.DiskStatus) bool { return d.Domain != "" })
}

// Chunks adds up the disks' chunks.
func (r List) Chunks() (total, free int64) {
	for _, d := range r {
		total, free = total+d.Chunks, free+d.Free
	}
	return total, free
}

// ErrorCount adds up a disk's read, write and checksum errors.
func ErrorCount(d array.DiskStatus) uint64 { return d.ReadErrors + d.WriteErrors + d.ChecksumErrors }
