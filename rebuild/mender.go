package rebuild

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/stripe"
)

const (
	mendEvery = time.Second
	// An unmount gives this long to repairs that have yet to be made.
	lastMendLimit = 5 * time.Second
)

// The mender rewrites the pending ranges of a mounted array. Their readers went
// around them, and were gone when the error came or the disk returned.
type mender struct {
	volume *Volume
	// tried is what the last pass left: unused space, or blocks that cannot be
	// decoded. It is tried again when the disks change.
	tried   map[array.PendingRange]bool
	changes uint64
}

func (m *mender) run() {
	v := m.volume
	for v.sleep(mendEvery) {
		// A scrub that is waiting for a disk will mend it, and report that.
		if v.rechecks.Load() == 0 {
			m.pass(v.life)
		}
	}
	if !slices.ContainsFunc(v.roster().ids(), v.Array.Stalled) {
		ctx, cancel := context.WithTimeout(context.Background(), lastMendLimit)
		defer cancel()
		m.pass(ctx)
	}
}

func (m *mender) pass(ctx context.Context) {
	v := m.volume
	if changes := v.Array.Changes(); changes != m.changes {
		m.tried, m.changes = nil, changes
	}
	pending := v.Array.Pending()
	due := slices.DeleteFunc(slices.Clone(pending), func(r array.PendingRange) bool { return m.tried[r] || !v.Array.Online(r.Disk) })
	if len(due) == 0 || v.Meta.Err() != nil {
		return
	}
	repaired, err := m.rewrite(ctx, due)
	if repaired > 0 {
		v.emit(Event{Name: "damage-repaired", Message: count(repaired, "bad block") + " rewritten"})
	}
	if ctx.Err() != nil {
		return
	}
	if err != nil {
		v.log.Warn("bad blocks could not be rewritten", "cause", err)
	}
	m.tried = map[array.PendingRange]bool{}
	for _, r := range v.Array.Pending() {
		m.tried[r] = slices.Contains(pending, r)
	}
}

// rewrite scrubs whatever lies in the ranges: labels, segments or metadata.
func (m *mender) rewrite(ctx context.Context, due []array.PendingRange) (repaired int64, failure error) {
	v := m.volume
	// The labels of an old copy are left to the scrub that they call for.
	if slices.ContainsFunc(due, func(r array.PendingRange) bool { return r.InMargin }) && !v.roster().hasOldCopy() {
		_, failure = v.Array.CheckLabels(true)
	}
	var segments []stripe.SegmentID
	err := v.eachSegment(ctx, func(seg stripe.Segment) {
		if slices.ContainsFunc(seg.Slots, func(slot stripe.Slot) bool {
			return slices.ContainsFunc(due, func(r array.PendingRange) bool { return r.Touches(slot.Chunk) })
		}) {
			segments = append(segments, seg.ID)
		}
	})
	failure = errors.Join(failure, err)
	for _, id := range segments {
		report, err := v.Stripes.Scrub(ctx, id, true)
		repaired, failure = repaired+report.Repaired, errors.Join(failure, err)
	}
	zeroFreePending(v)
	left := v.Array.Pending()
	if slices.ContainsFunc(due, func(r array.PendingRange) bool { return slices.Contains(left, r) && v.Meta.Holds(r.Disk) }) {
		report, err := v.Meta.Scrub(ctx, true)
		repaired, failure = repaired+report.Repaired, errors.Join(failure, err)
	}
	return repaired, failure
}

// zeroFreePending mends bad sectors whose chunks were freed before their repair,
// as the journal's are when it moves off a failed disk.
func zeroFreePending(v *Volume) {
	// An invalid record hides which chunks are free.
	if len(v.Array.Pending()) > 0 && v.Meta.Err() == nil && v.Stripes.Redundancy().Invalid == 0 {
		v.Array.ZeroFreePending()
	}
}
