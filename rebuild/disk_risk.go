package rebuild

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/smart"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
)

const (
	countErrorsEvery = time.Minute
	askSMARTEvery    = time.Hour
)

// The riskAssessor derives the level of risk of each disk whose owner has not set one.
type riskAssessor struct {
	*stores.Stores
	events    *eventLog
	admin     *diskAdmin
	regrouper *regrouper
	// assessing is a lock, held from reading a disk's error counts to recording the
	// level that follows, so that counts which were cleared meanwhile cannot raise it again.
	assessing chan struct{}

	mu    sync.Mutex
	disks map[array.DiskID]*diskRisk
}

func newRiskAssessor(v *Volume) *riskAssessor {
	return &riskAssessor{
		Stores: v.stores, events: v.events, admin: v.admin, regrouper: v.regrouper,
		assessing: make(chan struct{}, 1), disks: map[array.DiskID]*diskRisk{},
	}
}

func (a *riskAssessor) lockAssessing() (unlock func()) {
	a.assessing <- struct{}{}
	return func() { <-a.assessing }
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
func (v *Volume) SetRisk(disk, level string) error { return v.risks.set(disk, level) }

func hasSMART(st *stores.Stores, d array.DiskStatus) bool {
	return st.Bus == nil && smartDevice(d) != ""
}

// smartDevice returns the block device that a disk is or lies on, or "". It does
// not look at the path of an image or a directory, whose host may hang.
func smartDevice(d array.DiskStatus) string {
	if d.Kind == array.BlockDevice {
		return d.Path
	}
	return smart.DevicePath(d.Host)
}

// set pins the level that the owner typed, or derives it again for auto.
func (a *riskAssessor) set(disk, level string) error {
	word := strings.NewReplacer("-", "", "_", "", " ", "").Replace(strings.ToLower(strings.TrimSpace(level)))
	risk, pinned := map[string]array.Risk{"high": array.RiskHigh, "low": array.RiskLow, "verylow": array.RiskVeryLow}[word]
	if !pinned && word != "auto" {
		return fmt.Errorf("%q is not a level of risk; give high, low, very-low or auto", level)
	}
	defer a.lockAssessing()()
	d, err := a.admin.member(disk)
	if err != nil {
		return err
	}
	verdict := smart.Verdict{Level: smart.Level(risk), Reason: "set by the owner"}
	if !pinned {
		verdict = a.assess(d, true)
	}
	return a.apply(d, verdict, pinned)
}

func (a *riskAssessor) apply(d array.DiskStatus, verdict smart.Verdict, pinned bool) error {
	risk := array.Risk(verdict.Level)
	if err := a.Array.SetRisk(d.ID, risk, pinned); err != nil || risk == d.Risk {
		return err
	}
	message := fmt.Sprintf("the risk of %s is now %s", members.Name(d), risk)
	if verdict.Reason != "" {
		message += ": " + verdict.Reason
	}
	a.events.emit(Event{Name: "disk-risk", Disk: d.Path, Message: message})
	a.regrouper.startIfUneven()
	return nil
}

// assess returns the disk's derived level. If afresh, its earlier levels do not count.
func (a *riskAssessor) assess(d array.DiskStatus, afresh bool) smart.Verdict {
	a.mu.Lock()
	r := diskRisk{Tracker: smart.Tracker{Verdict: smart.Verdict{Level: smart.Level(d.Risk)}}, health: noSMART("no SMART data")}
	if known := a.disks[d.ID]; known != nil && !afresh {
		r = *known
	}
	a.mu.Unlock()

	// Asking an idle disk could keep it from spinning down.
	calls := d.Reads + d.Writes
	if hasSMART(a.Stores, d) && d.State == array.Online && (r.askedAt.IsZero() || calls != r.calls && time.Since(r.askedAt) >= askSMARTEvery) {
		r.askedAt, r.calls = time.Now(), calls
		switch health, err := smart.Probe(a.Life, smartDevice(d)); {
		case err == nil:
			// Before SMART's first answer, the middle level may only have meant "not yet known".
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
	// A disk that has slept since the mount has given no answer. That alone must not
	// cost it the best level, though enough errors do.
	unheard := hasSMART(a.Stores, d) && !r.answered
	if keep := !afresh && unheard && r.Level == smart.VeryLow && verdict.Level != smart.High; !keep {
		r.Observe(verdict, time.Now())
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	a.disks[d.ID] = &r
	return r.Verdict
}

func (a *riskAssessor) reason(d array.DiskStatus) string {
	a.mu.Lock()
	defer a.mu.Unlock()
	if r := a.disks[d.ID]; r != nil && !d.RiskPinned {
		return r.Reason
	}
	return ""
}

func (a *riskAssessor) watch() {
	for a.Life.Sleep(countErrorsEvery) {
		for _, id := range a.Disks().IDs() {
			a.review(id)
		}
	}
}

func (a *riskAssessor) review(id array.DiskID) {
	defer a.lockAssessing()()
	d, member := a.Disks().Get(id)
	if !member || d.RiskPinned || d.State != array.Online || a.Writable() != nil {
		return
	}
	verdict := a.assess(d, false)
	// The disk may have been removed while smartctl ran.
	if d, member := a.Disks().Get(id); member && !d.RiskPinned && array.Risk(verdict.Level) != d.Risk && a.Life.Err() == nil {
		if err := a.apply(d, verdict, false); err != nil {
			a.Log.Warn("a disk's risk could not be recorded", "disk", id, "cause", err)
		}
	}
}
