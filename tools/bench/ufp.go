package bench

import (
	"fmt"

	"github.com/ecfs/ecfs/array"
)

// riskyDisks fill the smallest group of each UFP-LRC, its parity included.
const riskyDisks = 3

// ufpExperiment follows Hu et al., "Unequal Failure Protection Coding Technique
// for Distributed Cloud Storage Systems".
func ufpExperiment() experiment {
	e := experiment{name: "ufp", aliases: []string{"ufp-lrc"}, tables: []tableSpec{
		{"ufp", "UFP-LRC: rebuilding one disk, when three fail more often than the rest", []Column{readPerRebuilt, repairTime}},
	}}
	for _, pair := range []struct{ group, even, uneven string }{
		{"10 disks", "lrc:6+2+2", "ufp:2,4+2"},
		{"14 disks", "lrc:9+3+2", "ufp:2,3,4+2"},
	} {
		measure := func(v *volume, record recorder) error { return measureUFP(v, record, pair.group) }
		for _, code := range []string{pair.even, pair.uneven} {
			e.trials = append(e.trials, trial{group: pair.group, name: code, code: code, layout: "standard", spare: true, measure: measure})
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
