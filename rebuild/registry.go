package rebuild

import (
	"context"
	"slices"

	"github.com/ecfs/ecfs/rebuild/internal/jobs"
)

// jobTypes has one line for each kind of job. The keeper asks them in this order
// whether a job is due, so those that walk the segments to tell come last.
// JobCheck is not here: fsck writes no record, and has a runner of its own.
var jobTypes = []jobType{
	{kind: JobRebuild, rank: 10, worker: rebuildWorker, resumable: true, renews: true},
	{kind: JobRemove, rank: 20, worker: removeWorker, resumable: true},
	{kind: JobConvert, rank: 40, worker: convertWorker, resumable: true, renews: true},
	{kind: JobRegroup, rank: 50, worker: regroupWorker, resumable: true, renews: true},
	{kind: JobScrub, rank: 70, worker: scrubWorker, resumable: true},
	{kind: JobDefragment, rank: 65, worker: defragmentWorker, resumable: true, renews: true, routine: true},
	{kind: JobFusion, rank: 60, worker: fusionWorker, renews: true},
	{kind: JobClean, rank: 30, worker: cleanWorker, renews: true, quiet: true},
}

// A jobType tells the queue how to treat one kind of job.
type jobType struct {
	kind JobKind
	rank int // a job waits while one of lower rank is at work
	// worker is called once for each Volume, before its stores are open. It
	// takes the parts that the job uses, and must not keep the Volume.
	worker func(*Volume) worker
	// A resumable job has a record, which the next mount starts it from, and an
	// event when it starts. The other kinds would be started again anyway.
	resumable bool
	// If a job that renews is started while it runs, it looks at the array again
	// before it ends, since the new reason to start it may postdate its plan.
	renews bool
	quiet  bool // success makes no event
	// Of a routine kind, the job with no target is the array's own housekeeping.
	routine bool
}

// of returns the type of one job. Housekeeping is quiet, has no record, and comes last.
func (t jobType) of(r jobs.Record) jobType {
	if t.routine && r.Target == 0 {
		t.rank, t.resumable, t.quiet = 100, false, true
	}
	return t
}

// A worker is the behaviour of one kind of job on one Volume. Only run is required.
type worker struct {
	// run does the work. It may be called again for the same job, after a renewal or at a later mount.
	run func(context.Context, *jobs.Job) error
	// prepare completes a job that is about to be started, with its Detail or its Cursor.
	prepare func(*jobs.Spec)
	// startIfDue is called by the keeper every few seconds, one call at a time.
	// It must not wake an idle disk.
	startIfDue func()
	// resume is called at a mount, to start the jobs whose records a crash may have lost.
	resume func()
	// ended hears how a job ended, unless the volume was closed under it.
	ended func(job jobs.Record, err error)
}

// resumable reports whether a stored job of this kind is valid.
func resumable(kind JobKind) bool {
	return slices.ContainsFunc(jobTypes, func(t jobType) bool { return t.kind == kind && t.resumable })
}
