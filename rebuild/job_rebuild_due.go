package rebuild

import (
	"errors"
	"time"

	"github.com/ecfs/ecfs/rebuild/internal/jobs"
)

// A rebuild that failed for lack of room may fit once files are deleted.
const retryAfter = time.Hour

// A rebuildNeed is a state of the array that may call for a rebuild. One state
// starts one job, so that a rebuild that cannot succeed does not run over and over.
type rebuildNeed struct {
	exists  bool
	changes uint64
	overdue int
}

func (b *rebuilder) startIfDue() {
	n := rebuildNeed{changes: b.Array.Changes()}
	disks := b.Disks()
	n.overdue = len(b.grace.overdue(disks))
	n.exists = n.overdue > 0 || len(disks.Absent()) == 0 && !b.Meta.Whole()
	for id, chunks := range b.Stripes.Redundancy().Lacking {
		// Chunks on an online disk can be resynced, and those of a former member rebuilt.
		n.exists = n.exists || chunks > 0 && (b.Array.Online(id) || !disks.Has(id))
	}
	b.mu.Lock()
	due := n.exists && (n != b.tried || !b.retryAt.IsZero() && time.Now().After(b.retryAt))
	if b.tried = n; due {
		b.retryAt = time.Time{}
	}
	b.mu.Unlock()
	if due {
		b.jobs.startUnasked(JobRebuild, 0)
	}
}

func (b *rebuilder) ended(_ jobs.Record, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !errors.Is(err, ErrCancelled) {
		b.retryAt = time.Now().Add(retryAfter)
	}
}
