package rebuild

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/smart"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
)

const (
	reviewRecoveryEvery = time.Minute
	// A warning should end soon after the owner has acted on it.
	askWarnedEvery = 5 * time.Minute
	// recoveryPatience bounds the delay to the status of an unmounted array.
	recoveryPatience = 5 * time.Second
)

// recoveryLimits knows which drives may retry a bad sector for minutes, during
// which they answer nothing else.
type recoveryLimits struct {
	*stores.Stores
	unmounted sync.Once

	mu    sync.Mutex
	disks map[array.DiskID]recoveryAnswer
}

type recoveryAnswer struct {
	drives  []driveLimit
	asleep  bool // a drive could not be asked
	askedAt time.Time
	since   time.Time // of the disk's state by then: a drive forgets its limit without power
	calls   uint64    // the disk's reads and writes by then
}

type driveLimit struct {
	path     string
	recovery smart.Recovery
}

func (a recoveryAnswer) due(d array.DiskStatus) bool {
	switch {
	case a.askedAt.IsZero() || !a.since.Equal(d.Since):
		return true
	case a.calls == d.Reads+d.Writes:
		// Asking an idle disk could keep it from spinning down.
		return false
	case a.asleep:
		return true
	case len(a.warnings(d)) > 0:
		return time.Since(a.askedAt) >= askWarnedEvery
	}
	return time.Since(a.askedAt) >= askSMARTEvery
}

func (a recoveryAnswer) warnings(d array.DiskStatus) (warnings []string) {
	for _, drive := range a.drives {
		problem := members.Name(d) + " may stall for minutes on a bad sector, as its error recovery is unbounded"
		switch drive.recovery {
		case smart.LimitOff:
			warnings = append(warnings, fmt.Sprintf("%s; limit it at each boot with smartctl -l scterc,70,70 %s", problem, drive.path))
		case smart.LimitUnsupported:
			warnings = append(warnings, fmt.Sprintf("%s, and smartctl -l scterc cannot limit it; "+
				"give the kernel's timeout for %s 180 seconds, so that it does not reset the drive meanwhile", problem, drive.path))
		}
	}
	return warnings
}

// review asks, in parallel, those of the disks that are due.
func (l *recoveryLimits) review(ctx context.Context, disks members.List) {
	var asking sync.WaitGroup
	for _, d := range disks {
		if last := l.answer(d.ID); d.State == array.Online && last.due(d) {
			asking.Go(func() { l.record(d.ID, askRecovery(ctx, d, last)) })
		}
	}
	asking.Wait()
}

func askRecovery(ctx context.Context, d array.DiskStatus, last recoveryAnswer) recoveryAnswer {
	answer := recoveryAnswer{askedAt: time.Now(), since: d.Since, calls: d.Reads + d.Writes}
	for _, path := range smart.Drives(smartDevice(d)) {
		recovery, err := smart.ProbeRecovery(ctx, path)
		answer.asleep = answer.asleep || errors.Is(err, smart.ErrAsleep)
		if i := slices.IndexFunc(last.drives, func(known driveLimit) bool { return known.path == path }); err != nil && i >= 0 {
			recovery = last.drives[i].recovery
		}
		answer.drives = append(answer.drives, driveLimit{path, recovery})
	}
	return answer
}

func (l *recoveryLimits) answer(id array.DiskID) recoveryAnswer {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.disks[id]
}

func (l *recoveryLimits) record(id array.DiskID, answer recoveryAnswer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.disks == nil {
		l.disks = map[array.DiskID]recoveryAnswer{}
	}
	l.disks[id] = answer
}

func (l *recoveryLimits) canAsk(d array.DiskStatus) bool { return hasSMART(l.Stores, d) }

// watch keeps the answers fresh for as long as the volume is open.
func (l *recoveryLimits) watch() {
	for open := true; open; open = l.Life.Sleep(reviewRecoveryEvery) {
		l.review(l.Life, l.Disks().Where(l.canAsk))
	}
}

// warnings asks the drives itself, once, if the volume has no background work to do it.
func (l *recoveryLimits) warnings(disks members.List) (warnings []string) {
	if !l.Background {
		l.unmounted.Do(func() {
			ctx, cancel := context.WithTimeout(l.Life, recoveryPatience)
			defer cancel()
			l.review(ctx, disks.Where(l.canAsk))
		})
	}
	for _, d := range disks {
		if d.State == array.Online {
			warnings = append(warnings, l.answer(d.ID).warnings(d)...)
		}
	}
	return warnings
}
