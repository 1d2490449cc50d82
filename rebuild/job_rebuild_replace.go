package rebuild

import (
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/members"
)

// replacedBy returns the offline disks whose place the new ones take. A new disk
// replaces the one whose path it has; otherwise the lost disks come first.
func replacedBy(a *array.Array, newcomers []array.Device) (members.List, error) {
	disks := members.List(a.Disks())
	offline := disks.Where(func(d array.DiskStatus) bool { return d.State == array.Offline })
	if len(offline) == 0 {
		return nil, nil
	}
	var swapped []array.DiskID
	left := len(newcomers) - len(disks.Lost())
	for _, dev := range newcomers {
		here := members.List(a.AtPath(dev.Info().Path)).Absent()
		if len(here) > 1 && len(newcomers) < len(disks.Absent()) && len(here.Lost()) < len(here) {
			return nil, unclearReplacement(here)
		}
		if len(here) == 1 && here[0].State == array.Offline {
			swapped, left = append(swapped, here[0].ID), left-1
		}
	}
	rest := offline.Where(func(d array.DiskStatus) bool { return !slices.Contains(swapped, d.ID) })
	switch {
	case left >= len(rest):
		return offline, nil
	case left > 0:
		return nil, unclearReplacement(rest)
	}
	return offline.Where(func(d array.DiskStatus) bool { return !rest.Has(d.ID) }), nil
}

func unclearReplacement(candidates members.List) error {
	return fmt.Errorf("%w: it is unclear which disk to replace, as %s; add the new one with ecfs disk add, and give the old one's ID to ecfs disk remove",
		array.ErrInvalid, members.DescribeAbsent(candidates))
}
