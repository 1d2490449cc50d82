package rebuild

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/stripe"
)

// A spareTest says whether the array can go on without some of its online disks.
type spareTest struct{ volume *Volume }

// survivesWithout reports whether all that is stored could still be read, and more written.
func (t spareTest) survivesWithout(going []array.DiskID) (bool, error) {
	v := t.volume
	goes := func(id array.DiskID) bool { return slices.Contains(going, id) }
	others := v.roster().where(func(d array.DiskStatus) bool { return d.State == array.Online && !goes(d.ID) })
	metadataCopies := len(slices.DeleteFunc(slices.Clone(going), func(id array.DiskID) bool { return !v.Meta.Holds(id) }))
	if code := v.shape(0).code; len(others) < code.Disks()-code.Tolerance() || metadataCopies > max(v.Meta.Spare(), 0) {
		return false, nil
	}
	needed := false
	err := v.Stripes.Segments(0, func(seg stripe.Segment) bool {
		needed = (seg.Live > 0 || !seg.Sealed) && slices.ContainsFunc(disksOf(seg), goes) && v.spareWith(seg, others.has) < 0
		return !needed
	})
	return !needed, err
}

// dispensable is asked before silent disks are failed.
func (t spareTest) dispensable(silent []array.DiskID) bool {
	// The usual case, one sick disk in a whole array, needs no walk of the segments.
	if len(silent) <= t.volume.Survives() {
		return true
	}
	survives, err := t.survivesWithout(silent)
	return survives && err == nil
}

// silent returns the disks that calls are waiting for.
func (r roster) silent() roster {
	return r.where(func(d array.DiskStatus) bool { return !d.AwaitedUntil.IsZero() })
}

func describeSilent(disks roster) string {
	names, until := make([]string, len(disks)), disks[0].AwaitedUntil
	for i, d := range disks {
		if names[i] = nameDisk(d); d.AwaitedUntil.Before(until) {
			until = d.AwaitedUntil
		}
	}
	return fmt.Sprintf("no answer comes from %s; calls wait up to %v more, since these may be waking or cannot be spared: check their controller, cables and power",
		strings.Join(names, ", "), max(time.Until(until), 0).Round(time.Second))
}
