package array

import (
	"time"

	"github.com/ecfs/ecfs/array/internal/label"
)

const (
	// callCost is a seek, as the bytes that could have been moved instead. It is
	// also the unit in which a disk's pace is measured.
	callCost = 1 << 20
	// minPatience outlasts the scheduling delays of a busy machine.
	minPatience = 350 * time.Millisecond
	// probeInterval spaces the probes of a disk with many bad sectors.
	probeInterval = 100 * time.Millisecond
)

// Patience returns how long a read submitted now may take before it is worth
// decoding from other disks instead.
func (a *Array) Patience(d DiskID) time.Duration {
	q := a.queueOf(d)
	if q == nil || q.stalled() {
		return minPatience / 8
	}
	return q.allowance(q.load.Load() + callCost)
}

// Stalled reports whether a disk has I/O outstanding and has been silent for
// unusually long.
func (a *Array) Stalled(d DiskID) bool {
	q := a.queueOf(d)
	return q != nil && q.stalled()
}

// Backlog returns the bytes queued or in flight on a disk.
func (a *Array) Backlog(d DiskID) int64 {
	if q := a.queueOf(d); q != nil {
		return q.backlog.Load()
	}
	return 0
}

// Unfinished estimates how much of its backlog a disk has yet to move. A hard disk's
// calls are long, so Backlog falls in steps too coarse to tell which disk lags.
func (a *Array) Unfinished(d DiskID) int64 {
	q := a.queueOf(d)
	if q == nil {
		return 0
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	moved := float64(q.now()-q.lastProgress) / float64(max(q.pace.Load(), 1)) * callCost
	// It moves one call at a time, however long that takes.
	return max(0, q.backlog.Load()-int64(min(moved, float64(q.tuning.maxRead))))
}

// CountChecksumError records that a disk returned wrong bytes.
func (a *Array) CountChecksumError(id DiskID) {
	if d := a.disk(id); d != nil {
		d.counters.checksumErrors.Add(1)
	}
}

func (q *queue) stalled() bool {
	at := time.Duration(q.stallAt.Load())
	return at != never && q.now() >= at
}

// allowance is twice what work of the given cost should take, and a margin.
func (q *queue) allowance(cost int64) time.Duration {
	return minPatience + time.Duration(2*float64(q.pace.Load())*float64(cost)/callCost)
}

func (q *queue) noteStart(c *call, now time.Duration) {
	if q.flightCost == 0 {
		if q.info.maySleep() && now-max(q.lastProgress, backdating) >= dozeAfter {
			q.awakeBy = now + spinUpTime(q.array.silence)
		}
		q.lastProgress = now
	}
	q.flightCost += c.cost
	// Work given to a disk that is already late does not excuse it.
	if now < time.Duration(q.stallAt.Load()) {
		q.expectProgress()
	}
	if q.watchdogAt == never {
		q.setWatchdog(now, now+q.array.silence)
	}
}

func (q *queue) noteEnd(c *call, now time.Duration) {
	if c.op == Read || c.op == Write {
		// The time since the last completion is the disk's own, however many
		// calls overlap. One long stall must not pass for its usual pace.
		pace := q.pace.Load()
		sample := int64(float64(now-q.lastProgress) * callCost / float64(c.cost))
		q.pace.Store(pace + (min(sample, 4*pace+int64(time.Millisecond))-pace)/8)
		latency := &q.disk.counters.latency
		latency.Add((int64(now-c.started) - latency.Load()) / 8)
	}
	q.flightCost -= c.cost
	q.noteProgress(now)
}

func (q *queue) noteProgress(now time.Duration) {
	q.notePause(now)
	q.lastProgress, q.awakeBy = now, 0
	q.expectProgress()
	if next := now + q.array.silence; q.watchdogAt != never && q.watchdogAt > next && !q.stopped {
		q.setWatchdog(now, next)
	}
}

// noteAnswer records progress within a call that is being retried. It reports
// whether the queue is still in service.
func (q *queue) noteAnswer(c *call) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.noteProgress(q.now())
	c.started = q.lastProgress
	return !q.stopped
}

func (q *queue) expectProgress() {
	at := never
	if q.flightCost > 0 {
		at = q.lastProgress + q.allowance(q.flightCost)
	}
	q.stallAt.Store(int64(at))
}

// labelsReadable tells a disk with bad sectors from one that is gone.
func (q *queue) labelsReadable(c *call) bool {
	if q.now()-time.Duration(q.probed.Load()) < probeInterval {
		return true
	}
	for side := range 2 {
		for _, end := range []label.End{label.Head, label.Tail} {
			if q.probe(c, end.Slots(q.gauge.size.Load())[side]) {
				q.probed.Store(int64(q.now()))
				return true
			}
		}
	}
	return false
}
