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
	cell, clocks := int64(v.profile.CellSize()), v.setting.Clocks
	var asked, read int64
	seconds := make([]float64, len(clocks))
	for i, requests := range v.shortRequests(lengths, len(losses)) {
		busy := make([][]float64, len(clocks))
		for clock := range busy {
			busy[clock] = make([]float64, len(v.meters))
		}
		err := v.withoutAll(losses[i], func() error {
			for _, r := range requests {
				c, err := v.read(r.start*cell, r.cells*cell)
				if err != nil {
					return err
				}
				asked, read = asked+r.cells*cell, read+c.read
				for clock := range busy {
					for disk, more := range c.busy[clock] {
						busy[clock][disk] += more
					}
				}
			}
			return nil
		})
		if err != nil {
			return Row{}, err
		}
		for clock := range busy {
			seconds[clock] += slices.Max(busy[clock])
		}
	}
	values := map[string]float64{readPerAsked.Key: float64(read) / float64(asked)}
	for i, clock := range clocks {
		values[throughput.by(clock).Key] = float64(asked) / seconds[i] / 1e6
	}
	return Row{Values: values}, nil
}
