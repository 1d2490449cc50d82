package members

import (
	"fmt"
	"strings"
	"time"

	"github.com/ecfs/ecfs/array"
)

// Name is how every message refers to a disk.
func Name(d array.DiskStatus) string { return fmt.Sprintf("disk %d (%q)", d.ID, d.Path) }

// DescribeAbsent says why each of the disks is out of service.
func DescribeAbsent(disks List) string {
	clauses := make([]string, len(disks))
	for i, d := range disks {
		clauses[i] = Name(d) + " is " + d.State.String()
		if d.LeftOut {
			clauses[i] += ", as it was left out of the mount"
		}
		if d.State == array.Missing && d.Cause != "" {
			clauses[i] = Name(d) + " is out of service, as " + d.Cause
		}
		if d.State == array.Failed {
			clauses[i] = fmt.Sprintf("%s failed at %s (%s)", Name(d), d.Since.Format(time.DateTime), d.Cause)
		}
		if d.Holds != "" {
			clauses[i] = fmt.Sprintf("%s now holds %s, and is left alone until it is taken back with ecfs disk take-back --force", Name(d), d.Holds)
		}
	}
	return strings.Join(clauses, ", ")
}

// DescribeSilent says how long calls will wait for the disks. There must be at least one.
func DescribeSilent(disks List) string {
	names, until := make([]string, len(disks)), disks[0].AwaitedUntil
	for i, d := range disks {
		if names[i] = Name(d); d.AwaitedUntil.Before(until) {
			until = d.AwaitedUntil
		}
	}
	return fmt.Sprintf("no answer comes from %s; calls wait up to %v more, since these may be waking or cannot be spared: check their controller, cables and power",
		strings.Join(names, ", "), max(time.Until(until), 0).Round(time.Second))
}
