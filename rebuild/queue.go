package rebuild

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/records"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/words"
)

// The jobQueue starts jobs of the registered kinds, and keeps their records and
// events. Its runner decides which of them works at any moment.
type jobQueue struct {
	*stores.Stores
	events   *eventLog
	settings *settingsStore
	kinds    []registeredJob // fixed before the volume opens
	runner   *jobs.Runner    // set by load

	mu         sync.Mutex
	unfinished []jobs.Record // from the last mount, and not yet resumed
}

type registeredJob struct {
	jobType
	does worker
}

func (q *jobQueue) register(t jobType, w worker) { q.kinds = append(q.kinds, registeredJob{t, w}) }

// lookUp panics for a kind that is not registered. Stored kinds are checked as they are read.
func (q *jobQueue) lookUp(r jobs.Record) registeredJob {
	i := slices.IndexFunc(q.kinds, func(k registeredJob) bool { return string(k.kind) == r.Kind })
	if i < 0 {
		panic("rebuild: jobTypes lacks " + r.Kind)
	}
	return registeredJob{q.kinds[i].of(r), q.kinds[i].does}
}

// load takes over the jobs that the last mount left unfinished, and starts none.
func (q *jobQueue) load(unfinished []jobs.Record) {
	var lastID uint64
	for i, r := range unfinished {
		// An older build does not see defragment jobs, and may have used their IDs again.
		if slices.ContainsFunc(unfinished[:i], func(other jobs.Record) bool { return other.ID == r.ID }) {
			unfinished[i].ID = 0
		}
		lastID = max(lastID, r.ID)
	}
	q.unfinished = unfinished
	q.runner = jobs.NewRunner(jobs.Hooks{
		// A record that cannot be saved belongs to an array that has stopped.
		Save:   func(r jobs.Record) { _ = records.Put(q.Stores, jobKey(r), r.Encode()) },
		Forget: func(r jobs.Record) { _ = records.Put(q.Stores, jobKey(r), nil) },
		Began:  q.began,
		Ended:  q.ended,
	}, lastID)
}

// start starts a job, or joins the one of the same kind and target.
func (q *jobQueue) start(r jobs.Record) (*jobs.Job, error) {
	if err := q.Writable(); err != nil {
		return nil, err
	}
	k := q.lookUp(r)
	spec := jobs.Spec{Record: q.takeUnfinished(r), Rank: k.rank, Durable: k.resumable, Renew: k.renews, Run: k.does.run}
	if k.does.prepare != nil {
		k.does.prepare(&spec)
	}
	return q.runner.Start(spec)
}

// startUnasked starts a job that nobody waits for. That can fail only on an
// array that is read-only, stopped or closed, which has no use for the job.
func (q *jobQueue) startUnasked(kind JobKind, target uint64) {
	_, _ = q.start(jobs.Record{Kind: string(kind), Target: target})
}

// takeUnfinished returns the record of the same job from the last mount, if there is
// one, so that an offline command resumes too.
func (q *jobQueue) takeUnfinished(r jobs.Record) jobs.Record {
	q.mu.Lock()
	defer q.mu.Unlock()
	i := slices.IndexFunc(q.unfinished, func(old jobs.Record) bool { return old.Kind == r.Kind && old.Target == r.Target })
	if i < 0 {
		r.Limit = q.settings.current().RateLimit
		return r
	}
	old := q.unfinished[i]
	q.unfinished = slices.Delete(q.unfinished, i, i+1)
	if r.Asked {
		old.Asked, old.Paused = true, false
	}
	return old
}

// resume starts the jobs that the last mount left unfinished.
func (q *jobQueue) resume() {
	q.mu.Lock()
	unfinished := slices.Clone(q.unfinished)
	q.mu.Unlock()
	for _, r := range unfinished {
		q.startUnasked(JobKind(r.Kind), r.Target)
	}
	for _, k := range q.kinds {
		if k.does.resume != nil {
			k.does.resume()
		}
	}
}

// startDue lets each kind start a job if the array needs one.
func (q *jobQueue) startDue() {
	for _, k := range q.kinds {
		if k.does.startIfDue != nil {
			k.does.startIfDue()
		}
	}
}

// list includes those that wait for the array to be mounted for writing.
func (q *jobQueue) list() []Progress {
	list := []Progress{}
	for _, p := range q.runner.List() {
		list = append(list, progressOf(p))
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, r := range q.unfinished {
		list = append(list, Progress{
			ID: r.ID, Kind: JobKind(r.Kind), State: "pending", DoneBytes: r.Done, SecondsLeft: -1, RateLimit: r.Limit, Started: r.Started,
		})
	}
	return list
}

func (q *jobQueue) began(j *jobs.Job) {
	if k := q.lookUp(j.Progress().Record); k.resumable {
		q.events.emit(Event{Name: string(k.kind) + "-started", Job: k.kind, Message: jobTitle(j) + " started"})
	}
}

func (q *jobQueue) ended(j *jobs.Job, err error) {
	p := j.Progress()
	k, ending, message := q.lookUp(p.Record), "finished", jobTitle(j)
	switch {
	case errors.Is(err, ErrClosed):
		return
	case errors.Is(err, ErrCancelled):
		ending, message = "cancelled", message+" was cancelled"
	case err != nil:
		ending, message = "failed", fmt.Sprintf("%s failed: %v", message, err)
	default:
		t := j.Outcome().Totals()
		message += fmt.Sprintf(" finished: %s, %s repaired", words.Count(t.Segments, "segment"), words.Count(t.Repaired, "block"))
	}
	if k.does.ended != nil {
		k.does.ended(p.Record, err)
	}
	if !k.quiet || err != nil {
		q.events.emit(Event{Name: p.Kind + "-" + ending, Job: k.kind, Message: message})
	}
}

func jobTitle(j *jobs.Job) string {
	p := j.Progress()
	if p.Detail == "" {
		return p.Kind
	}
	return p.Kind + " of " + p.Detail
}
