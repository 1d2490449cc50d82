package jobs

import (
	"context"
	"time"
)

const (
	// A saved cursor costs a commit, and a crash repeats this much work.
	saveEvery   = 30 * time.Second
	reportEvery = 250 * time.Millisecond
	// The speed shown is that of the last one to two windows.
	speedWindow = 15 * time.Second
)

// A Job is one piece of long work.
type Job struct {
	runner  *Runner
	rank    int
	detail  string
	durable bool
	outcome Outcome
	stop    context.CancelCauseFunc
	ended   chan struct{}
	err     error // set before ended closes

	saving       chan struct{} // held across Save and Forget, so that they keep their order
	recordClosed bool          // under saving: it is saved or forgotten for the last time

	// Under runner.mu.
	record          Record
	total           int64
	active          int // goroutines at work: its own unless it waits in Admit, and one for each step
	renewed, ending bool
	debt            float64 // bytes of I/O that the rate limit has yet to allow
	paid, saved     time.Time
	older, newer    sample
}

type sample struct {
	at   time.Time
	done int64
}

// Progress is a job's state at one moment.
type Progress struct {
	Record
	State          string // running, pending or paused
	Detail         string
	Total          int64
	BytesPerSecond int64
	SecondsLeft    int64 // -1 if unknown
}

func newJob(r *Runner, spec Spec, stop context.CancelCauseFunc) *Job {
	j := &Job{
		runner: r, rank: spec.Rank, detail: spec.Detail, durable: spec.Durable, stop: stop,
		ended: make(chan struct{}), saving: make(chan struct{}, 1), record: spec.Record, paid: time.Now(), saved: time.Now(),
	}
	j.restartSpeed()
	return j
}

// Outcome returns what the job has found and done so far.
func (j *Job) Outcome() *Outcome { return &j.outcome }

// Progress returns the job's state now.
func (j *Job) Progress() Progress {
	j.runner.mu.Lock()
	defer j.runner.mu.Unlock()
	return j.progress()
}

func (j *Job) progress() Progress {
	p := Progress{Record: j.record, State: "running", Detail: j.detail, Total: max(j.total, j.record.Done), SecondsLeft: -1}
	elapsed := time.Since(j.older.at).Seconds()
	switch {
	case j.record.Paused:
		p.State = "paused"
	case j.runner.current() != j && !j.ending:
		p.State = "pending"
	case elapsed > 0 && p.Done > j.older.done:
		speed := float64(p.Done-j.older.done) / elapsed
		p.BytesPerSecond, p.SecondsLeft = int64(speed), int64(float64(p.Total-p.Done)/speed+0.5)
	}
	return p
}

func (j *Job) restartSpeed() {
	j.newer = sample{time.Now(), j.record.Done}
	j.older = j.newer
}

// Expect says how many bytes of work remain.
func (j *Job) Expect(bytes int64) {
	j.runner.mu.Lock()
	defer j.runner.mu.Unlock()
	j.total = j.record.Done + bytes
}

// Advance counts bytes of work as done.
func (j *Job) Advance(bytes int64) {
	j.runner.mu.Lock()
	defer j.runner.mu.Unlock()
	j.record.Done += bytes
	if time.Since(j.newer.at) >= speedWindow {
		j.older, j.newer = j.newer, sample{time.Now(), j.record.Done}
	}
}

// Charge counts bytes of disk I/O against the rate limit.
func (j *Job) Charge(bytes int64) {
	j.runner.mu.Lock()
	defer j.runner.mu.Unlock()
	j.debt += float64(bytes)
}

// payDebt credits the time since it was last called. Calling it as a step
// begins and charging as it ends counts the step's own time.
func (j *Job) payDebt() {
	now := time.Now()
	j.debt = max(0, j.debt-now.Sub(j.paid).Seconds()*float64(j.record.Limit))
	if j.record.Limit == 0 {
		j.debt = 0
	}
	j.paid = now
}

// Admit waits until the job may take a step: it is not paused, no more urgent
// job is at work, and it is within its rate.
func (j *Job) Admit(ctx context.Context) error {
	r := j.runner
	for ctx.Err() == nil {
		r.mu.Lock()
		j.payDebt()
		isCurrent := r.current() == j
		var due <-chan time.Time
		if isCurrent && j.debt >= 1 {
			due = time.After(time.Duration(min(j.debt/float64(j.record.Limit), 3600)*float64(time.Second)) + 1)
		}
		if isCurrent && due == nil {
			r.mu.Unlock()
			return nil
		}
		j.addActive(-1)
		changed := r.changed
		r.mu.Unlock()
		select {
		case <-ctx.Done():
		case <-changed:
		case <-due:
		}
		r.mu.Lock()
		j.addActive(1)
		if !isCurrent {
			j.restartSpeed()
		}
		r.mu.Unlock()
	}
	return context.Cause(ctx)
}

// Reach records that all work before the cursor is done.
func (j *Job) Reach(cursor Cursor) {
	j.runner.mu.Lock()
	j.record.Cursor = cursor
	due := time.Since(j.saved) >= saveEvery
	j.runner.mu.Unlock()
	if due {
		j.save()
	}
}

// Renewed reports whether the job was asked to look at the array afresh.
func (j *Job) Renewed() bool {
	j.runner.mu.Lock()
	defer j.runner.mu.Unlock()
	return j.renewed
}

// TakeRenewal says that the job is about to look at the array afresh.
func (j *Job) TakeRenewal() {
	j.runner.mu.Lock()
	renewed := j.renewed
	j.renewed = false
	j.runner.mu.Unlock()
	if renewed {
		j.save()
	}
}

func (j *Job) save() {
	j.saving <- struct{}{}
	defer func() { <-j.saving }()
	j.runner.mu.Lock()
	record := j.record
	j.saved = time.Now()
	j.runner.mu.Unlock()
	if j.durable && !j.recordClosed {
		j.runner.hooks.Save(record)
	}
}

func (j *Job) closeRecord(keep bool) {
	if keep {
		j.save()
	}
	j.saving <- struct{}{}
	defer func() { <-j.saving }()
	j.recordClosed = true
	if j.durable && !keep {
		j.runner.hooks.Forget(j.Progress().Record)
	}
}

// Cancel ends the job for good, and waits for it.
func (j *Job) Cancel() {
	j.stop(ErrCancelled)
	<-j.ended
}

// Wait reports progress until the job ends, and returns its error. If ctx
// ends first, the job goes on.
func (j *Job) Wait(ctx context.Context, report func(Progress)) error {
	var tick <-chan time.Time
	if report != nil {
		ticker := time.NewTicker(reportEvery)
		defer ticker.Stop()
		tick = ticker.C
		report(j.Progress()) // The caller learns the job's ID at once.
	}
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-tick:
			report(j.Progress())
		case <-j.ended:
			if report != nil {
				report(j.Progress())
			}
			return j.err
		}
	}
}
