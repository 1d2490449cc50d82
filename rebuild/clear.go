package rebuild

import (
	"fmt"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/smart"
)

// ClearErrors durably resets a disk's error counts, and the risk that came of
// them. A level that its owner set or that SMART calls for stays.
func ClearErrors(v *Volume, disk string) error {
	defer v.risks.takeTurn()()
	d, err := v.member(disk)
	if err != nil {
		return err
	}
	errs, risk := errorCount(d), d.Risk
	if !d.RiskPinned && errs > 0 && array.Risk(smart.FromErrors(errs).Level) >= risk {
		risk = riskWithoutErrors(v, d)
	}
	if err := v.Array.ClearErrors(d.ID, risk); err != nil {
		return err
	}
	v.emit(Event{Name: "disk-cleared", Disk: d.Path, Message: fmt.Sprintf("%s had %s, now cleared; its risk is %s", nameDisk(d), count(int64(errs), "error"), risk)})
	if risk != d.Risk {
		v.regroupIfUneven()
	}
	return nil
}

func riskWithoutErrors(v *Volume, d array.DiskStatus) array.Risk {
	v.risks.mu.Lock()
	before := v.risks.disks[d.ID]
	v.risks.mu.Unlock()
	d.ReadErrors, d.WriteErrors, d.ChecksumErrors = 0, 0, 0
	v.assess(d, true)

	v.risks.mu.Lock()
	defer v.risks.mu.Unlock()
	now := v.risks.disks[d.ID]
	// A disk that is absent or asleep cannot be asked, so its last answer stands.
	if before != nil && before.answered && !now.answered {
		now.health, now.answered = before.health, true
		now.Observe(now.health, time.Now())
	}
	return array.Risk(now.Level)
}
