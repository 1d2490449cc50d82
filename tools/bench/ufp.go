package bench

import (
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
)

const (
	// riskyDisks fill the smallest group of each UFP-LRC, its parity included.
	riskyDisks = 3
	// The paper reads files of 1 to 16 blocks of 64 MB. No chunk holds so many, so a cell stands for a block.
	ufpCell        = 1 * mebibyte
	ufpLongestRead = 16
)

// ufpExperiment follows Hu et al., "Unequal Failure Protection Coding Technique
// for Distributed Cloud Storage Systems".
func ufpExperiment() experiment {
	e := experiment{name: "ufp", aliases: []string{"ufp-lrc"}, tables: []tableSpec{
		{"ufp", "UFP-LRC: rebuilding one disk, when three fail more often than the rest", []Column{readPerRebuilt, repairTime}},
		{"ufp-degraded", "UFP-LRC: reads of 1 to 16 cells, with disks failing", []Column{readPerAsked, throughput}},
	}}
	for _, pair := range []struct{ group, even, uneven string }{
		{"10 disks", "lrc:6+2+2", "ufp:2,4+2"},
		{"14 disks", "lrc:9+3+2", "ufp:2,3,4+2"},
	} {
		measure := func(v *volume, record recorder) error { return measureUFP(v, record, pair.group) }
		for _, code := range []string{pair.even, pair.uneven} {
			e.trials = append(e.trials, trial{group: pair.group, name: code, code: code, layout: "standard", cell: ufpCell, spare: true, measure: measure})
		}
	}
	return e
}

// measureUFP tells the array only the risks, and leaves the grouping to it.
func measureUFP(v *volume, record recorder, group string) error {
	for disk := range array.DiskID(riskyDisks) {
		if err := v.array.SetRisk(disk, array.RiskHigh, true); err != nil {
			return err
		}
	}
	if _, err := v.write(); err != nil {
		return err
	}
	if err := measureFailing(v, record, group); err != nil {
		return err
	}
	repairs, err := v.repairEachDisk()
	if err != nil {
		return err
	}
	for _, ratio := range []float64{1, 2, 5, 10} {
		var m mean
		for _, r := range repairs {
			if r.disk < riskyDisks {
				m.add(ratio, r.values)
			} else {
				m.add(1, r.values)
			}
		}
		record("ufp", Row{Group: fmt.Sprintf("%s, risk ×%g", group, ratio), Values: m.values()})
	}
	return nil
}

func measureFailing(v *volume, record recorder, group string) error {
	risky := slices.DeleteFunc(v.disks(), func(disk array.DiskID) bool { return disk >= riskyDisks })
	others := slices.DeleteFunc(v.disks(), func(disk array.DiskID) bool { return disk < riskyDisks })
	for _, failure := range []struct {
		name  string
		among []array.DiskID
		lost  int
	}{
		{"none lost", nil, 0},
		{"1 risky lost", risky, 1},
		{"2 risky lost", risky, 2},
		{"3 risky lost", risky, 3},
		{"1 other lost", others, 1},
	} {
		row, err := throughputWithout(v, subsets(failure.among, failure.lost), lengthsUpTo(ufpLongestRead))
		if err != nil {
			return err
		}
		row.Group = group + ", " + failure.name
		record("ufp-degraded", row)
	}
	return nil
}
