package rebuild

import (
	"fmt"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/smart"
	"github.com/ecfs/ecfs/rebuild/internal/words"
)

// ClearErrors durably resets a disk's error counts, and the risk that came of
// them. A level that its owner set or that SMART calls for stays.
func ClearErrors(v *Volume, disk string) error { return v.risks.clearErrors(disk) }

func (a *riskAssessor) clearErrors(disk string) error {
	defer a.lockAssessing()()
	d, err := a.admin.member(disk)
	if err != nil {
		return err
	}
	errs, risk := members.ErrorCount(d), d.Risk
	if !d.RiskPinned && errs > 0 && array.Risk(smart.FromErrors(errs).Level) >= risk {
		risk = a.withoutErrors(d)
	}
	if err := a.Array.ClearErrors(d.ID, risk); err != nil {
		return err
	}
	a.events.emit(Event{Name: "disk-cleared", Disk: d.Path, Message: fmt.Sprintf("%s had %s, now cleared; its risk is %s", members.Name(d), words.Count(int64(errs), "error"), risk)})
	if risk != d.Risk {
		a.regrouper.startIfUneven()
	}
	return nil
}

func (a *riskAssessor) withoutErrors(d array.DiskStatus) array.Risk {
	a.mu.Lock()
	before := a.disks[d.ID]
	a.mu.Unlock()
	d.ReadErrors, d.WriteErrors, d.ChecksumErrors = 0, 0, 0
	a.assess(d, true)

	a.mu.Lock()
	defer a.mu.Unlock()
	now := a.disks[d.ID]
	// A disk that is absent or asleep cannot be asked, so its last answer stands.
	if before != nil && before.answered && !now.answered {
		now.health, now.answered = before.health, true
		now.Observe(now.health, time.Now())
	}
	return array.Risk(now.Level)
}
