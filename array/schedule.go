package array

import "time"

// tuning is how a kind of disk likes to be driven.
type tuning struct {
	sweeps bool
	depth  [classes]int // transfers in flight, of a class and the less urgent ones together
	// maxRead and maxWrite bound how long urgent work waits behind one call.
	maxRead, maxWrite int64
	maxGap            int64 // read through, where that is cheaper than a second call
	// stagger lets one call reach the kernel before the next starts. Two that
	// race may arrive out of order, which costs two seeks.
	stagger time.Duration
	maxWait [classes]time.Duration // before a sweep turns back for a request
	quiet   time.Duration          // without other work, before background work has the disk
	trickle time.Duration          // between background calls while the disk is not quiet
	pace    time.Duration          // the first guess of the time for one unit of cost
}

// aheadTurn is how many foreground calls may pass a waiting Ahead request.
const aheadTurn = 4

func tuningFor(rotational bool) tuning {
	if rotational {
		return tuning{
			sweeps: true, depth: [classes]int{2, 2, 2}, maxRead: 2 << 20, maxWrite: 512 << 10, maxGap: 512 << 10,
			stagger: 2 * time.Millisecond,
			maxWait: [classes]time.Duration{500 * time.Millisecond, 2 * time.Second, 4 * time.Second},
			quiet:   20 * time.Millisecond, trickle: 200 * time.Millisecond, pace: 25 * time.Millisecond,
		}
	}
	return tuning{
		depth: [classes]int{16, 4, 2}, maxRead: 1 << 20, maxWrite: 1 << 20,
		quiet: 2 * time.Millisecond, trickle: 20 * time.Millisecond, pace: 2 * time.Millisecond,
	}
}

func (t *tuning) maxMerge(op Op) int64 {
	if op == Read {
		return t.maxRead
	}
	return t.maxWrite
}

func (q *queue) flushDue() bool { return len(q.flushes) > 0 && !q.flushing }

// nextClass returns the class whose turn it is. If only time stands in the
// way, it sets the alarm.
func (q *queue) nextClass(now time.Duration) (Class, bool) {
	t := &q.tuning
	lesser := q.inFlight[Ahead] + q.inFlight[Background]
	transfers := q.inFlight[Foreground] + lesser
	foreground, ahead, background := &q.elevators[Foreground], &q.elevators[Ahead], &q.elevators[Background]
	if transfers >= t.depth[Foreground] || !foreground.waiting() && !ahead.waiting() && !background.waiting() {
		return 0, false
	}
	if ready := q.lastStart + t.stagger; transfers > 0 && now < ready {
		q.setAlarm(now, ready)
		return 0, false
	}
	backgroundAt := never
	if background.waiting() && lesser < t.depth[Ahead] && q.inFlight[Background] < t.depth[Background] {
		if q.inFlight[Background] == 0 {
			backgroundAt = max(q.lastEnd[Background], background.oldest.queued) + t.trickle
		}
		if transfers == q.inFlight[Background] && !foreground.waiting() && !ahead.waiting() {
			backgroundAt = min(backgroundAt, max(q.lastEnd[Foreground], q.lastEnd[Ahead])+t.quiet)
		}
	}
	aheadReady := ahead.waiting() && lesser < t.depth[Ahead]
	switch {
	case now >= backgroundAt:
		return Background, true
	case aheadReady && (!foreground.waiting() || q.aheadPassed >= aheadTurn):
		return Ahead, true
	case foreground.waiting():
		return Foreground, true
	}
	q.setAlarm(now, backgroundAt)
	return 0, false
}

// take fills c with the next system call, if one may start.
func (q *queue) take(c *call, now time.Duration) bool {
	if q.flushDue() {
		c.op, q.flushing = Flush, true
		c.reqs, q.flushes = q.flushes, c.reqs
		c.covers = q.writes
		q.begin(c, now)
		return true
	}
	class, ok := q.nextClass(now)
	if !ok {
		return false
	}
	e := &q.elevators[class]
	if q.tuning.sweeps {
		c.reqs = e.takeRun(c.reqs, e.sweep(q.head, now, q.tuning.maxWait[class]), &q.tuning)
	} else {
		c.reqs = e.takeRun(c.reqs, e.oldestRun(&q.tuning), &q.tuning)
	}
	if class == Ahead {
		q.aheadPassed = 0
	} else if class == Foreground && q.elevators[Ahead].waiting() {
		q.aheadPassed++
	}
	c.op, c.class = c.reqs[0].Op, class
	if c.op == WriteDurable {
		c.op = Write
	}
	q.inFlight[class]++
	q.head, q.lastStart = c.reqs[len(c.reqs)-1].sweptTo(), now
	q.begin(c, now)
	return true
}

// rouse gets one more worker going if there is something for it to do.
func (q *queue) rouse(now time.Duration) {
	if q.roused > 0 || q.stopped {
		return
	}
	if !q.flushDue() {
		if _, ok := q.nextClass(now); !ok {
			return
		}
	}
	switch {
	case q.sleepers > 0:
		q.sleepers--
		q.roused++
		q.wake.Signal()
	case len(q.calls) <= q.tuning.depth[Foreground]: // One more than the depth, for flushes.
		c := new(call)
		q.calls = append(q.calls, c)
		q.roused++
		q.workers++
		go q.work(c)
	}
}

func (q *queue) setAlarm(now, at time.Duration) {
	if at >= q.alarmAt {
		return
	}
	q.alarmAt = at
	if q.alarm != nil {
		q.alarm.Reset(at - now)
		return
	}
	q.alarm = time.AfterFunc(at-now, func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.alarmAt = never
		q.rouse(q.now())
	})
}
