package rebuild

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
)

const (
	tendEvery = 5 * time.Second
	// A rebuild that failed for lack of room may fit once files are deleted.
	retryAfter = time.Hour

	firstRescan, slowestRescan = 2 * time.Second, 2 * time.Minute
	// A disk that stays this long is no longer counted as flapping.
	settledAfter = 10 * time.Minute
)

// The keeper starts the jobs that a mounted array needs. It looks only at
// memory, so an array that needs none does no I/O.
type keeper struct {
	noted   chan struct{} // closed once the disks left out are known; nil unless mounted
	notedBy time.Time     // the mount waits no longer for that

	turn chan struct{} // held by tend, and guards the fields down to mu

	stopped, lowOnSpace bool

	mu         sync.Mutex
	unfinished []jobs.Record // from the last mount, and not yet resumed
	tried      need          // what the last automatic rebuild answered
	retryAt    time.Time     // zero if it is not to be repeated
}

// A need is a state of the array that calls for a rebuild.
type need struct {
	exists  bool
	changes uint64
	overdue int
}

func (k *keeper) noteEnd(kind JobKind, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if kind == JobRebuild && !errors.Is(err, ErrCancelled) {
		k.retryAt = time.Now().Add(retryAfter)
	}
}

// recall returns the record of the same job from the last mount, if there is
// one, so that an offline command resumes too.
func (v *Volume) recall(r jobs.Record) jobs.Record {
	k := &v.keeper
	k.mu.Lock()
	defer k.mu.Unlock()
	i := slices.IndexFunc(k.unfinished, func(old jobs.Record) bool { return old.Kind == r.Kind && old.Target == r.Target })
	if i < 0 {
		r.Limit = v.Settings().RateLimit
		return r
	}
	old := k.unfinished[i]
	k.unfinished = slices.Delete(k.unfinished, i, i+1)
	if r.Asked {
		old.Asked, old.Paused = true, false
	}
	return old
}

func (v *Volume) resumeJobs() {
	for _, r := range slices.Clone(v.keeper.unfinished) {
		_, _ = v.startJob(jobs.Record{Kind: r.Kind, Target: r.Target})
	}
	// A crash may have come before the removal's record was committed.
	for _, d := range v.roster() {
		if d.Leaving {
			_, _ = v.startJob(jobs.Record{Kind: string(JobRemove), Target: uint64(d.ID)})
		}
	}
}

func (v *Volume) poke() {
	select {
	case v.poked <- struct{}{}:
	default:
	}
}

func (v *Volume) keep() {
	// Its repairs wait for disks, which the keeper must not.
	v.workers.Go((&mender{volume: v}).run)
	ticker := time.NewTicker(tendEvery)
	defer ticker.Stop()
	for {
		select {
		case <-v.life.Done():
			return
		case <-v.poked:
		case <-ticker.C:
		}
		v.tend()
	}
}

// tend starts whatever is due.
func (v *Volume) tend() {
	k := &v.keeper
	if !v.options.Background || v.ReadOnly() {
		return
	}
	select {
	case k.turn <- struct{}{}:
		defer func() { <-k.turn }()
	case <-v.life.Done():
		return
	}
	if err := v.Meta.Err(); err != nil {
		if !k.stopped && v.life.Err() == nil {
			v.emit(Event{Name: "array-stopped", Message: "the array accepts no more changes: " + err.Error()})
		}
		k.stopped = true
		return
	}
	v.saveDamage()
	v.tendRebuild()
	v.scrubOldCopies()
	v.tendSpace()
	v.tendSwitches()
	v.tendCleaner()
}

func (v *Volume) tendRebuild() {
	n := need{changes: v.Array.Changes()}
	disks := v.roster()
	n.overdue = len(v.overdue(disks))
	n.exists = n.overdue > 0 || len(disks.absent()) == 0 && !v.Meta.Whole()
	for id, chunks := range v.Stripes.Redundancy().Lacking {
		n.exists = n.exists || chunks > 0 && (v.Array.Online(id) || !disks.has(id))
	}
	k := &v.keeper
	k.mu.Lock()
	due := n.exists && (n != k.tried || !k.retryAt.IsZero() && time.Now().After(k.retryAt))
	if k.tried = n; due {
		k.retryAt = time.Time{}
	}
	k.mu.Unlock()
	if due {
		_, _ = v.startJob(jobs.Record{Kind: string(JobRebuild)})
	}
}

// The shares of free space at which low-space is raised, and armed again.
const lowSpace, ampleSpace = 0.05, 0.10

func (v *Volume) tendSpace() {
	space, k := v.Stripes.Space(0), &v.keeper
	switch share := float64(space.Available) / float64(max(space.Total, 1)); {
	case share < lowSpace && !k.lowOnSpace:
		k.lowOnSpace = true
		v.emit(Event{Name: "low-space", Message: fmt.Sprintf("%.0f%% of the array is free", 100*share)})
	case share > ampleSpace:
		k.lowOnSpace = false
	}
}

// noteLeftOut keeps a disk that the owner did not name from being taken back.
// It looks while the mount goes on, and a silent device holds up only the searches.
func (v *Volume) noteLeftOut() {
	const patience = 250 * time.Millisecond
	noted := make(chan struct{})
	v.keeper.noted, v.keeper.notedBy = noted, time.Now().Add(patience)
	v.searches.Go(func() {
		defer close(noted)
		v.Array.NoteLeftOut()
	})
}

// awaitLeftOut comes before the mount says anything about absent disks.
func (v *Volume) awaitLeftOut() {
	if v.keeper.noted == nil {
		return
	}
	select {
	case <-v.keeper.noted:
	case <-time.After(time.Until(v.keeper.notedBy)):
	}
}

// rescan takes back the lost disks that have returned to a mounted array.
func (v *Volume) rescan(ctx context.Context) {
	if v.keeper.noted == nil {
		return
	}
	scanned := make(chan struct{})
	// Closing the array ends a search that waits for a silent device.
	v.searches.Go(func() {
		defer close(scanned)
		<-v.keeper.noted
		v.Array.Rescan()
	})
	select {
	case <-scanned:
	case <-ctx.Done():
	}
}

// watchForReturns looks for lost disks, ever less often. The wait is not reset
// by a disk that returns only to fail again. It goes on after a stop, since
// disks that return then still serve reads.
func (v *Volume) watchForReturns() {
	wait, lastLost := firstRescan, time.Now()
	for v.sleep(wait) {
		lost := v.roster().lost().where(func(d array.DiskStatus) bool { return !d.Leaving && !d.LeftOut })
		if len(lost) == 0 {
			if time.Since(lastLost) > settledAfter {
				wait = firstRescan
			}
			continue
		}
		v.rescan(v.life)
		wait, lastLost = min(wait*3/2, slowestRescan), time.Now()
	}
}

// sleep reports whether the volume is still open after the wait.
func (v *Volume) sleep(d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-v.life.Done():
		return false
	case <-timer.C:
		return true
	}
}
