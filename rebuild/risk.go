package rebuild

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/smart"
)

const (
	countErrorsEvery = time.Minute
	askSMARTEvery    = time.Hour
)

// risks derives the level of each disk whose owner has not set one.
type risks struct {
	mu    sync.Mutex
	disks map[array.DiskID]*diskRisk
	turn  chan struct{}
}

// takeTurn is held from reading a disk's error counts to recording the level that
// follows, so that counts which were cleared meanwhile cannot raise it again.
func (r *risks) takeTurn() (release func()) {
	r.mu.Lock()
	if r.turn == nil {
		r.turn = make(chan struct{}, 1)
	}
	r.mu.Unlock()
	r.turn <- struct{}{}
	return func() { <-r.turn }
}

type diskRisk struct {
	smart.Tracker
	health   smart.Verdict // as SMART last told it
	answered bool
	askedAt  time.Time
	calls    uint64 // the disk's reads and writes by then
}

// noSMART is the middle level: nothing speaks for the disk or against it.
func noSMART(why string) smart.Verdict { return smart.Verdict{Level: smart.Low, Reason: why} }

// SetRisk says how likely a disk is to fail: high, low, very-low, or auto to
// derive it from SMART and the disk's error counts. Stored segments of a code
// with unequal groups are regrouped in the background.
func (v *Volume) SetRisk(disk, level string) error {
	word := strings.NewReplacer("-", "", "_", "", " ", "").Replace(strings.ToLower(strings.TrimSpace(level)))
	risk, pinned := map[string]array.Risk{"high": array.RiskHigh, "low": array.RiskLow, "verylow": array.RiskVeryLow}[word]
	if !pinned && word != "auto" {
		return fmt.Errorf("%q is not a level of risk; give high, low, very-low or auto", level)
	}
	defer v.risks.takeTurn()()
	d, err := v.member(disk)
	if err != nil {
		return err
	}
	verdict := smart.Verdict{Level: smart.Level(risk), Reason: "set by the owner"}
	if !pinned {
		verdict = v.assess(d, true)
	}
	return v.applyRisk(d, verdict, pinned)
}

func (v *Volume) applyRisk(d array.DiskStatus, verdict smart.Verdict, pinned bool) error {
	risk := array.Risk(verdict.Level)
	if err := v.Array.SetRisk(d.ID, risk, pinned); err != nil || risk == d.Risk {
		return err
	}
	message := fmt.Sprintf("the risk of %s is now %s", nameDisk(d), risk)
	if verdict.Reason != "" {
		message += ": " + verdict.Reason
	}
	v.emit(Event{Name: "disk-risk", Disk: d.Path, Message: message})
	v.regroupIfUneven()
	return nil
}

func (v *Volume) hasSMART(d array.DiskStatus) bool {
	return v.bus == nil && d.Kind == array.BlockDevice
}

// assess returns the disk's derived level. Afresh, its past does not count.
func (v *Volume) assess(d array.DiskStatus, afresh bool) smart.Verdict {
	v.risks.mu.Lock()
	r := diskRisk{Tracker: smart.Tracker{Verdict: smart.Verdict{Level: smart.Level(d.Risk)}}, health: noSMART("no SMART data")}
	if known := v.risks.disks[d.ID]; known != nil && !afresh {
		r = *known
	}
	v.risks.mu.Unlock()

	// Asking an idle disk could keep it from spinning down.
	calls := d.Reads + d.Writes
	if v.hasSMART(d) && d.State == array.Online && (r.askedAt.IsZero() || calls != r.calls && time.Since(r.askedAt) >= askSMARTEvery) {
		r.askedAt, r.calls = time.Now(), calls
		switch health, err := smart.Probe(v.life, d.Path); {
		case err == nil:
			// The middle level may only have stood for "not yet known".
			afresh = afresh || !r.answered && r.Level == smart.Low
			r.health, r.answered = health, true
		case errors.Is(err, smart.ErrAsleep) || r.answered:
		default:
			r.health = noSMART(err.Error())
		}
	}
	verdict := smart.FromErrors(d.ReadErrors + d.WriteErrors + d.ChecksumErrors).Worse(r.health)
	if afresh {
		r.Tracker = smart.Tracker{}
	}
	// A disk that has slept since the mount keeps the level that it had.
	if afresh || r.answered || !v.hasSMART(d) || verdict.Level == smart.High || r.Level != smart.VeryLow {
		r.Observe(verdict, time.Now())
	}

	v.risks.mu.Lock()
	defer v.risks.mu.Unlock()
	if v.risks.disks == nil {
		v.risks.disks = map[array.DiskID]*diskRisk{}
	}
	v.risks.disks[d.ID] = &r
	return r.Verdict
}

func (v *Volume) riskReason(d array.DiskStatus) string {
	v.risks.mu.Lock()
	defer v.risks.mu.Unlock()
	if r := v.risks.disks[d.ID]; r != nil && !d.RiskPinned {
		return r.Reason
	}
	return ""
}

func (v *Volume) watchRisks() {
	for v.sleep(countErrorsEvery) {
		for _, id := range v.roster().ids() {
			v.reviewRisk(id)
		}
	}
}

func (v *Volume) reviewRisk(id array.DiskID) {
	defer v.risks.takeTurn()()
	d, member := v.roster().get(id)
	if !member || d.RiskPinned || d.State != array.Online || v.writable() != nil {
		return
	}
	verdict := v.assess(d, false)
	// The disk may have been removed while smartctl ran.
	if d, member := v.roster().get(id); member && !d.RiskPinned && array.Risk(verdict.Level) != d.Risk && v.life.Err() == nil {
		if err := v.applyRisk(d, verdict, false); err != nil {
			v.log.Warn("a disk's risk could not be recorded", "disk", id, "cause", err)
		}
	}
}
