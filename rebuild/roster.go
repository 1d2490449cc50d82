package rebuild

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ecfs/ecfs/array"
)

// A roster is some of the array's disks at one moment, by ascending ID.
type roster []array.DiskStatus

func (v *Volume) roster() roster { return v.Array.Disks() }

func (r roster) where(keep func(array.DiskStatus) bool) roster {
	return slices.DeleteFunc(slices.Clone(r), func(d array.DiskStatus) bool { return !keep(d) })
}

func (r roster) get(id array.DiskID) (array.DiskStatus, bool) {
	i, found := slices.BinarySearchFunc(r, id, func(d array.DiskStatus, id array.DiskID) int { return int(d.ID) - int(id) })
	if !found {
		return array.DiskStatus{ID: id}, false
	}
	return r[i], true
}

func (r roster) has(id array.DiskID) bool {
	_, found := r.get(id)
	return found
}

func (r roster) absent() roster {
	return r.where(func(d array.DiskStatus) bool { return d.State != array.Online })
}

// lost leaves out the disks that are offline on purpose.
func (r roster) lost() roster {
	return r.where(func(d array.DiskStatus) bool { return d.State == array.Missing || d.State == array.Failed })
}

// usable returns the disks that can be given chunks.
func (r roster) usable() roster {
	return r.where(func(d array.DiskStatus) bool { return d.State == array.Online && !d.Leaving })
}

func (r roster) hasOldCopy() bool {
	return slices.ContainsFunc(r, func(d array.DiskStatus) bool { return d.OldCopy })
}

func (r roster) chunks() (total, free int64) {
	for _, d := range r {
		total, free = total+d.Chunks, free+d.Free
	}
	return total, free
}

func errorCount(d array.DiskStatus) uint64 { return d.ReadErrors + d.WriteErrors + d.ChecksumErrors }

func nameDisk(d array.DiskStatus) string { return fmt.Sprintf("disk %d (%q)", d.ID, d.Path) }

func describeAbsent(disks roster) string {
	clauses := make([]string, len(disks))
	for i, d := range disks {
		clauses[i] = nameDisk(d) + " is " + d.State.String()
		if d.LeftOut {
			clauses[i] += ", as it was left out of the mount"
		}
		if d.State == array.Missing && d.Cause != "" {
			clauses[i] = nameDisk(d) + " is out of service, as " + d.Cause
		}
		if d.State == array.Failed {
			clauses[i] = fmt.Sprintf("%s failed at %s (%s)", nameDisk(d), d.Since.Format(time.DateTime), d.Cause)
		}
		if d.Holds != "" {
			clauses[i] = fmt.Sprintf("%s now holds %s, and is left alone until it is taken back with ecfs disk take-back --force", nameDisk(d), d.Holds)
		}
	}
	return strings.Join(clauses, ", ")
}

// count writes a number with its noun.
func count[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
