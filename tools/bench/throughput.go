package bench

import (
	"slices"

	"github.com/ecfs/ecfs/array"
)

// subsets returns every way to choose count of the disks.
func subsets(disks []array.DiskID, count int) (sets [][]array.DiskID) {
	if count == 0 {
		return [][]array.DiskID{nil}
	}
	for i, disk := range disks {
		for _, rest := range subsets(disks[i+1:], count-1) {
			sets = append(sets, append(rest, disk))
		}
	}
	return sets
}

// throughputWithout reads with each set of disks lost in turn. With many readers
// no disk waits for another, so a set's reads take as long as the disk that has
// the most to do for all of them together.
func throughputWithout(v *volume, losses [][]array.DiskID, lengths []int) (Row, error) {
	cell := int64(v.profile.CellSize())
	var asked, read int64
	var seconds float64
	for i, requests := range v.shortRequests(lengths, len(losses)) {
		busy := make([]float64, len(v.meters))
		err := v.withoutAll(losses[i], func() error {
			for _, r := range requests {
				c, err := v.read(r.start*cell, r.cells*cell)
				if err != nil {
					return err
				}
				asked, read = asked+r.cells*cell, read+c.read
				for disk, more := range c.busy {
					busy[disk] += more
				}
			}
			return nil
		})
		if err != nil {
			return Row{}, err
		}
		seconds += slices.Max(busy)
	}
	return Row{Values: map[string]float64{
		readPerAsked.Key:           float64(read) / float64(asked),
		throughput.by(v.clock).Key: float64(asked) / seconds / 1e6,
	}}, nil
}
