package rebuild

import (
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
)

// replacedBy returns the offline disks whose place the new ones take. A new disk
// replaces the one whose path it has; otherwise the lost disks come first.
func replacedBy(a *array.Array, newcomers []array.Device) (roster, error) {
	disks := roster(a.Disks())
	offline := disks.where(func(d array.DiskStatus) bool { return d.State == array.Offline })
	if len(offline) == 0 {
		return nil, nil
	}
	var swapped []array.DiskID
	left := len(newcomers) - len(disks.lost())
	for _, dev := range newcomers {
		here := roster(a.AtPath(dev.Info().Path)).absent()
		if len(here) > 1 && len(newcomers) < len(disks.absent()) && len(here.lost()) < len(here) {
			return nil, unclearReplacement(here)
		}
		if len(here) == 1 && here[0].State == array.Offline {
			swapped, left = append(swapped, here[0].ID), left-1
		}
	}
	rest := offline.where(func(d array.DiskStatus) bool { return !slices.Contains(swapped, d.ID) })
	switch {
	case left >= len(rest):
		return offline, nil
	case left > 0:
		return nil, unclearReplacement(rest)
	}
	return offline.where(func(d array.DiskStatus) bool { return !rest.has(d.ID) }), nil
}

func unclearReplacement(candidates roster) error {
	return fmt.Errorf("%w: it is unclear which disk to replace, as %s; add the new one with ecfs disk add, and give the old one's ID to ecfs disk remove",
		array.ErrInvalid, describeAbsent(candidates))
}

// askedLosses returns the disks that the owner has asked a rebuild to give up.
// The offline ones come first, since nothing but the job's cursor remembers them.
func askedLosses(v *Volume, job jobs.Record, replaced *roster) roster {
	tags := lossTags(job.Cursor)
	if replaced != nil {
		for _, d := range *replaced {
			tags = append(tags, lossTag(d))
		}
	}
	disks := v.roster()
	offline := disks.where(func(d array.DiskStatus) bool { return d.State == array.Offline && slices.Contains(tags, lossTag(d)) })
	return append(offline, disks.lost()...)
}

func (r roster) hasPath(path string) bool {
	return slices.ContainsFunc(r, func(d array.DiskStatus) bool { return d.Path == path })
}
