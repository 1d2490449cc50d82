package rebuild

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/verify"
	"github.com/ecfs/ecfs/stripe"
)

const (
	mendEvery = time.Second
	// An unmount gives this long to repairs that have yet to be made.
	lastMendLimit = 5 * time.Second
)

// The mender rewrites the pending ranges of a mounted array. A reader that meets a
// slow sector decodes around it, and is gone by the time the error comes or the
// disk returns. The repairs wait for disks, so they are not left to the keeper.
type mender struct {
	*stores.Stores
	events   *eventLog
	verifier *verify.Verifier

	// tried is what the last pass left: unused space, or blocks that cannot be
	// decoded. It is tried again when the disks change.
	tried   map[array.PendingRange]bool
	changes uint64
}

func newMender(v *Volume) *mender {
	return &mender{Stores: v.stores, events: v.events, verifier: v.verifier}
}

func (m *mender) run() {
	for m.Life.Sleep(mendEvery) {
		// A scrub that is waiting for a disk will mend it, and report that.
		if !m.verifier.Rechecking() {
			m.pass(m.Life)
		}
	}
	if !slices.ContainsFunc(m.Disks().IDs(), m.Array.Stalled) {
		ctx, cancel := context.WithTimeout(context.Background(), lastMendLimit)
		defer cancel()
		m.pass(ctx)
	}
}

func (m *mender) pass(ctx context.Context) {
	if changes := m.Array.Changes(); changes != m.changes {
		m.tried, m.changes = nil, changes
	}
	pending := m.Array.Pending()
	due := slices.DeleteFunc(slices.Clone(pending), func(r array.PendingRange) bool { return m.tried[r] || !m.Array.Online(r.Disk) })
	if len(due) == 0 || m.Meta.Err() != nil {
		return
	}
	repaired, err := m.rewrite(ctx, due)
	if repaired > 0 {
		m.events.damageRepaired(repaired)
	}
	if ctx.Err() != nil {
		return
	}
	if err != nil {
		m.Log.Warn("bad blocks could not be rewritten", "cause", err)
	}
	m.tried = map[array.PendingRange]bool{}
	for _, r := range m.Array.Pending() {
		m.tried[r] = slices.Contains(pending, r)
	}
}

// rewrite scrubs whatever lies in the ranges: labels, segments or metadata.
func (m *mender) rewrite(ctx context.Context, due []array.PendingRange) (repaired int64, failure error) {
	// The labels of an old copy are left to the scrub that they call for.
	if slices.ContainsFunc(due, func(r array.PendingRange) bool { return r.InMargin }) && !m.Disks().HasOldCopy() {
		_, failure = m.Array.CheckLabels(true)
	}
	var segments []stripe.SegmentID
	err := m.EachSegment(ctx, func(seg stripe.Segment) {
		if slices.ContainsFunc(seg.Slots, func(slot stripe.Slot) bool {
			return slices.ContainsFunc(due, func(r array.PendingRange) bool { return r.Touches(slot.Chunk) })
		}) {
			segments = append(segments, seg.ID)
		}
	})
	failure = errors.Join(failure, err)
	for _, id := range segments {
		report, err := m.Stripes.Scrub(ctx, id, true)
		repaired, failure = repaired+report.Repaired, errors.Join(failure, err)
	}
	zeroFreePending(m.Stores)
	left := m.Array.Pending()
	if slices.ContainsFunc(due, func(r array.PendingRange) bool { return slices.Contains(left, r) && m.Meta.Holds(r.Disk) }) {
		report, err := m.Meta.Scrub(ctx, true)
		repaired, failure = repaired+report.Repaired, errors.Join(failure, err)
	}
	return repaired, failure
}

// zeroFreePending mends bad sectors whose chunks were freed before their repair,
// as the journal's are when it moves off a failed disk.
func zeroFreePending(st *stores.Stores) {
	// An invalid record hides which chunks are free.
	if len(st.Array.Pending()) > 0 && st.Meta.Err() == nil && st.Stripes.Redundancy().Invalid == 0 {
		st.Array.ZeroFreePending()
	}
}
