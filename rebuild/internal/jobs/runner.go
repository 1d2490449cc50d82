// Package jobs runs long work on an array: one job at a time by rank, each
// with a rate limit, pause, cancel, progress and a record to resume from.
package jobs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// The ways in which a job ends early, or is not there.
var (
	ErrClosed    = errors.New("the array was closed; the job resumes at the next mount")
	ErrCancelled = errors.New("the job was cancelled")
	ErrNoSuchJob = errors.New("no such job")
)

// A Spec describes a job to start. Two specs of one kind and target are the
// same job.
type Spec struct {
	Record
	Rank    int // a job waits while one of lower rank is at work
	Detail  string
	Durable bool // keep a record, to resume from
	Renew   bool // if the job already runs, have it look at the array afresh
	Run     func(context.Context, *Job) error
}

// Hooks connect a Runner to the array. They are called with no lock held.
type Hooks struct {
	Save   func(Record)
	Forget func(Record)
	Began  func(*Job)
	Ended  func(*Job, error)
}

// A Runner owns the jobs of one array.
type Runner struct {
	hooks   Hooks
	running sync.WaitGroup

	mu      sync.Mutex
	jobs    []*Job // by rank, then age
	lastID  uint64
	changed chan struct{} // closed and replaced when a waiting job should look again
	closed  bool

	suspended bool
	quieter   chan struct{} // tells Suspend that some work has ended
}

// NewRunner returns a Runner whose new jobs get IDs above lastID.
func NewRunner(hooks Hooks, lastID uint64) *Runner {
	return &Runner{hooks: hooks, lastID: lastID, changed: make(chan struct{}), quieter: make(chan struct{}, 1)}
}

// Start starts a job, or returns the one that already does the same.
func (r *Runner) Start(spec Spec) (*Job, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil, ErrClosed
	}
	for _, j := range r.jobs {
		if j.record.Kind == spec.Kind && j.record.Target == spec.Target && !j.ending {
			j.renewed = j.renewed || spec.Renew
			if spec.Asked {
				j.record.Asked, j.record.Paused = true, false
				r.wake()
			}
			return j, nil
		}
	}
	if spec.ID == 0 {
		r.lastID++
		spec.ID, spec.Started = r.lastID, time.Now()
	}
	ctx, stop := context.WithCancelCause(context.Background())
	j := newJob(r, spec, stop)
	r.jobs = append(r.jobs, j)
	slices.SortStableFunc(r.jobs, func(a, b *Job) int { return a.rank - b.rank })
	j.active = 1
	r.running.Go(func() { r.run(ctx, j, spec.Run) })
	return j, nil
}

func (r *Runner) run(ctx context.Context, j *Job, work func(context.Context, *Job) error) {
	j.save()
	r.hooks.Began(j)
	var err error
	for again := true; again; {
		if err = j.Admit(ctx); err == nil {
			j.TakeRenewal()
			err = work(ctx, j)
		}
		r.mu.Lock()
		again = j.renewed && ctx.Err() == nil
		j.ending = !again
		r.mu.Unlock()
	}
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	j.stop(nil)
	j.closeRecord(errors.Is(err, ErrClosed))
	r.hooks.Ended(j, err)

	r.mu.Lock()
	r.jobs = slices.DeleteFunc(r.jobs, func(other *Job) bool { return other == j })
	j.addActive(-1)
	r.wake()
	r.mu.Unlock()
	j.err = err
	close(j.ended)
}

func (r *Runner) wake() {
	close(r.changed)
	r.changed = make(chan struct{})
}

// current returns the job that may work now.
func (r *Runner) current() *Job {
	for _, j := range r.jobs {
		if !j.record.Paused && !r.suspended {
			return j
		}
	}
	return nil
}

// List returns the progress of every job, in the order in which they will work.
func (r *Runner) List() []Progress {
	r.mu.Lock()
	defer r.mu.Unlock()
	list := make([]Progress, len(r.jobs))
	for i, j := range r.jobs {
		list[i] = j.progress()
	}
	return list
}

// Has reports whether a job of this kind exists.
func (r *Runner) Has(kind string) bool {
	_, err := r.find(kind)
	return err == nil
}

// find returns the jobs that an ID or a kind names.
func (r *Runner) find(name string) ([]*Job, error) {
	wanted := strings.ToLower(strings.TrimSpace(name))
	r.mu.Lock()
	defer r.mu.Unlock()
	var found []*Job
	for _, j := range r.jobs {
		if j.record.Kind == wanted || strconv.FormatUint(j.record.ID, 10) == wanted {
			found = append(found, j)
		}
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("%w: %q", ErrNoSuchJob, name)
	}
	return found, nil
}

func (r *Runner) amend(name string, change func(*Job)) error {
	found, err := r.find(name)
	for _, j := range found {
		r.mu.Lock()
		change(j)
		r.wake()
		r.mu.Unlock()
		j.save()
	}
	return err
}

// SetPaused pauses or resumes the named jobs. Steps in flight run to their end.
func (r *Runner) SetPaused(name string, paused bool) error {
	return r.amend(name, func(j *Job) { j.record.Paused = paused })
}

// SetLimit sets the named jobs' rate in bytes a second; 0 lifts the limit.
func (r *Runner) SetLimit(name string, limit int64) error {
	if limit < 0 {
		return fmt.Errorf("a rate of %d bytes a second is negative", limit)
	}
	return r.amend(name, func(j *Job) {
		j.payDebt()
		j.record.Limit = limit
	})
}

// Cancel ends the named jobs for good, and waits for them.
func (r *Runner) Cancel(name string) error {
	found, err := r.find(name)
	for _, j := range found {
		j.Cancel()
	}
	return err
}

// Close stops every job, keeping its record, and waits for them.
func (r *Runner) Close() {
	r.mu.Lock()
	r.closed = true
	for _, j := range r.jobs {
		j.stop(ErrClosed)
	}
	r.mu.Unlock()
	r.running.Wait()
}
