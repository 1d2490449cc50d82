package rebuild

import (
	"fmt"
	"time"

	"github.com/ecfs/ecfs/rebuild/internal/damage"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
)

const keeperEvery = 5 * time.Second

// The shares of free space at which low-space is raised, and armed again.
const lowSpace, ampleSpace = 0.05, 0.10

// The keeper starts the jobs that a mounted array needs. It looks only at
// memory, so an array that needs none does no I/O.
type keeper struct {
	*stores.Stores
	events *eventLog
	jobs   *jobQueue
	damage *damage.Registry
	woken  chan struct{}

	busy chan struct{} // a lock, held by startDueJobs; it guards the fields below
	// Each is set once its event has been emitted.
	stopped, lowOnSpace bool
}

func newKeeper(v *Volume) *keeper {
	return &keeper{
		Stores: v.stores, events: v.events, jobs: v.jobs, damage: v.damage,
		woken: make(chan struct{}, 1), busy: make(chan struct{}, 1),
	}
}

// wake has the keeper look at the array soon. It never waits.
func (k *keeper) wake() {
	select {
	case k.woken <- struct{}{}:
	default:
	}
}

func (k *keeper) run() {
	ticker := time.NewTicker(keeperEvery)
	defer ticker.Stop()
	for {
		select {
		case <-k.Life.Done():
			return
		case <-k.woken:
		case <-ticker.C:
		}
		k.startDueJobs()
	}
}

// startDueJobs is also called after a command that may have made a job due, so
// that the job exists by the time the command returns.
func (k *keeper) startDueJobs() {
	if !k.Background || !k.Writing.Load() {
		return
	}
	select {
	case k.busy <- struct{}{}:
		defer func() { <-k.busy }()
	case <-k.Life.Done():
		return
	}
	if err := k.Meta.Err(); err != nil {
		if !k.stopped && k.Life.Err() == nil {
			k.events.emit(Event{Name: "array-stopped", Message: "the array accepts no more changes: " + err.Error()})
		}
		k.stopped = true
		return
	}
	k.damage.Save()
	k.warnOfLowSpace()
	k.jobs.startDue()
}

func (k *keeper) warnOfLowSpace() {
	space := k.Stripes.Space(0)
	switch share := float64(space.Available) / float64(max(space.Total, 1)); {
	case share < lowSpace && !k.lowOnSpace:
		k.lowOnSpace = true
		k.events.emit(Event{Name: "low-space", Message: fmt.Sprintf("%.0f%% of the array is free", 100*share)})
	case share > ampleSpace:
		k.lowOnSpace = false
	}
}
