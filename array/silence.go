package array

import (
	"fmt"
	"slices"
	"time"

	"github.com/ecfs/ecfs/array/internal/label"
)

const (
	defaultSilence = 12 * time.Second
	defaultOutage  = 5 * time.Minute
	// A disk that answers other calls gets this many silences for a stuck one.
	stuckSilences = 3
	// A disk that has been idle this long may have spun down.
	dozeAfter = time.Minute
	// peerProbeWait is long enough for a peer that does not answer to count as stalled.
	peerProbeWait = time.Second
)

// A pause is a time in which a disk had work to do and answered nothing.
type pause struct{ from, to time.Time }

// SetDispensable sets the function that says whether the array can go on without
// some of its online disks. Silent disks that it cannot do without are waited
// for, up to Options.Outage. Until this is set, it can do without any one.
func (a *Array) SetDispensable(dispensable func([]DiskID) bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.dispensable = dispensable
}

func (q *queue) setWatchdog(now, at time.Duration) {
	q.watchdogAt = at
	if q.watchdog == nil {
		q.watchdog = time.AfterFunc(at-now, q.watch)
	} else {
		q.watchdog.Reset(at - now)
	}
}

// notePause records that the disk has answered, perhaps after a long time.
func (q *queue) notePause(now time.Duration) {
	silence := q.array.silence
	if slowAnswer(now-q.lastProgress, silence) {
		q.lastPause = pause{q.origin.Add(q.lastProgress), q.origin.Add(now)}
	}
	if now-q.lastProgress >= silence {
		// The other calls in flight were held up by the same pause, and are not stuck.
		for _, c := range q.calls {
			c.started = now
		}
	}
	if q.awaitedUntil.Load() != nil && !q.hasCallFrom(now-silence) {
		q.awaitedUntil.Store(nil)
	}
}

// hasCallFrom reports whether a call from the given time or earlier is still in flight. It needs q.mu.
func (q *queue) hasCallFrom(at time.Duration) bool {
	return slices.ContainsFunc(q.calls, func(c *call) bool { return c.active && c.started <= at })
}

// inDoubt reports whether the disk may soon be failed too. One that answers
// reads may yet be stuck on a flush, as directories on a busy host all are.
func (q *queue) inDoubt() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.stalled() || q.hasCallFrom(q.now()-q.array.silence)
}

// watch fails a silent disk, unless its peers excuse it. It sets no timer for an idle one.
func (q *queue) watch() {
	since, overdue := q.overdue(true)
	if !overdue {
		return
	}
	a := q.array
	excused := time.Since(since) < a.outage && a.excuses(q, since)
	// Asking the peers took time, in which the disk may have answered.
	if _, overdue = q.overdue(false); !overdue {
		return
	}
	if !excused {
		a.fail(q, fmt.Errorf("%w: silent for %v", ErrSilent, time.Since(since).Round(time.Second)))
		return
	}
	until := since.Add(a.outage)
	q.mu.Lock()
	now := q.now()
	q.setWatchdog(now, now+min(a.silence/4, time.Until(until)))
	news := q.flightCost > 0 && q.awaitedUntil.Swap(&until) == nil
	q.mu.Unlock()
	if news {
		a.announce(Event{Kind: DiskSilent, Disk: q.disk.id, Path: q.info.Path})
	}
}

// overdue reports whether the disk has been silent, or one of its calls stuck,
// for too long, and since when. If not, it sets the watchdog for when that could be.
func (q *queue) overdue(byTimer bool) (since time.Time, overdue bool) {
	silence := q.array.silence
	q.mu.Lock()
	defer q.mu.Unlock()
	now := q.now()
	if q.flightCost == 0 || q.stopped {
		q.watchdogAt = never
		return since, false
	}
	from, deadline := q.lastProgress, max(q.lastProgress+silence, q.awakeBy)
	for _, c := range q.calls {
		if stuckAt := c.started + stuckSilences*silence; c.active && stuckAt < deadline {
			from, deadline = c.started, stuckAt
		}
	}
	// If the timer is late, it was the process that stood still.
	if byTimer && now-q.watchdogAt > silence/8 {
		deadline = max(deadline, now+silence/4)
	}
	if now < deadline {
		q.setWatchdog(now, deadline)
	}
	return q.origin.Add(from), now >= deadline
}

// excuses reports whether a disk that has been silent since the given time is to
// be waited for. A controller's reset silences all its disks at once, and an
// enclosure wakes its disks one at a time; neither is the fault of a disk.
func (a *Array) excuses(q *queue, since time.Time) bool {
	var peers []*queue
	for _, d := range a.members() {
		if peer := d.serving(); peer != nil && peer != q {
			peers = append(peers, peer)
		}
	}
	// An idle peer shows nothing until it is asked.
	idle := slices.DeleteFunc(slices.Clone(peers), func(peer *queue) bool { return peer.load.Load() > 0 })
	gatherUnless(a.closing, len(idle), peerProbeWait, func(i int) error {
		_, err := idle[i].read(label.Head.Slots(0)[0], BlockSize)
		return err
	}, nil)

	silent := []DiskID{q.disk.id}
	for _, peer := range peers {
		if peer.disk.serving() == peer && peer.inDoubt() {
			silent = append(silent, peer.disk.id)
		}
	}
	return slices.ContainsFunc(peers, func(peer *queue) bool { return peer.justResumed(since) }) || !a.canDoWithout(silent)
}

// justResumed reports whether the disk shared a pause that began at the given
// time, and came out of it so lately that another may be waking in its turn.
func (q *queue) justResumed(since time.Time) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	p, silence := q.lastPause, q.array.silence
	return p.to.After(since) && p.from.Before(since.Add(silence)) && time.Since(p.to) < spinUpTime(silence)
}

func (a *Array) canDoWithout(disks []DiskID) bool {
	a.mu.Lock()
	dispensable := a.dispensable
	a.mu.Unlock()
	if dispensable != nil {
		// The layer above may be holding a lock while it waits for these very disks.
		if answer := gatherUnless(a.closing, 1, a.silence, func(int) *bool { return new(dispensable(disks)) }, nil)[0]; answer != nil {
			return *answer
		}
	}
	return len(disks) == 1
}

func (d *disk) awaitedUntil() time.Time {
	if q := d.serving(); q != nil {
		if until := q.awaitedUntil.Load(); until != nil {
			return *until
		}
	}
	return time.Time{}
}
