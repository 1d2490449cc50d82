package rebuild

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
)

// A JobKind names a kind of long work.
type JobKind string

// The kinds of job, most urgent first. One runs at a time.
const (
	JobRebuild    JobKind = "rebuild"
	JobRemove     JobKind = "remove"
	JobClean      JobKind = "clean"
	JobConvert    JobKind = "convert"
	JobRegroup    JobKind = "regroup"
	JobFusion     JobKind = "fusion"
	JobDefragment JobKind = "defragment"
	JobScrub      JobKind = "scrub"
	JobCheck      JobKind = "fsck"
)

// Progress is a job's state at one moment.
type Progress struct {
	ID             uint64    `json:"id"`
	Kind           JobKind   `json:"kind"`
	State          string    `json:"state"` // running, pending or paused
	Detail         string    `json:"detail,omitempty"`
	DoneBytes      int64     `json:"done_bytes"`
	TotalBytes     int64     `json:"total_bytes"`
	BytesPerSecond int64     `json:"bytes_per_second"`
	SecondsLeft    int64     `json:"seconds_left"` // -1 if unknown
	RateLimit      int64     `json:"rate_limit"`
	Started        time.Time `json:"started"`
}

func progressOf(p jobs.Progress) Progress {
	return Progress{
		ID: p.ID, Kind: JobKind(p.Kind), State: p.State, Detail: p.Detail, DoneBytes: p.Done, TotalBytes: p.Total,
		BytesPerSecond: p.BytesPerSecond, SecondsLeft: p.SecondsLeft, RateLimit: p.Limit, Started: p.Started,
	}
}

// A Report is what a job did since the array was opened. It is valid beside an error.
type Report struct {
	ReadBytes        int64            `json:"read_bytes"`
	WrittenBytes     int64            `json:"written_bytes"`
	Segments         int              `json:"segments"`
	RepairedBlocks   int64            `json:"repaired_blocks"`
	BadBlocks        map[string]int64 `json:"bad_blocks"` // by the disk's path
	DamagedFiles     []DamagedFile    `json:"damaged_files"`
	DamagedFileCount int              `json:"damaged_file_count"`
	Notes            []string         `json:"notes"`
	Seconds          float64          `json:"seconds"`
}

func reportOf(st *stores.Stores, j *jobs.Job, since time.Time) Report {
	t := j.Outcome().Totals()
	r := Report{
		ReadBytes: t.ReadBytes, WrittenBytes: t.WrittenBytes, Segments: t.Segments, RepairedBlocks: t.Repaired,
		BadBlocks: map[string]int64{}, DamagedFiles: []DamagedFile{}, Notes: append([]string{}, t.Notes...), Seconds: time.Since(since).Seconds(),
	}
	disks := st.Disks()
	for id, n := range t.BadBlocks {
		d, _ := disks.Get(array.DiskID(id))
		if d.Path == "" {
			d.Path = fmt.Sprintf("disk %d", id)
		} else if disks.Where(func(other array.DiskStatus) bool { return other.ID != d.ID }).HasPath(d.Path) {
			d.Path = members.Name(d)
		}
		r.BadBlocks[d.Path] += n
	}
	return r
}

func note(j *jobs.Job, format string, args ...any) {
	j.Outcome().Add(jobs.Totals{Notes: []string{fmt.Sprintf(format, args...)}})
}

// perform runs a job that the owner asked for, and waits.
func (v *Volume) perform(ctx context.Context, kind JobKind, target uint64, progress func(Progress)) (Report, error) {
	began := time.Now()
	j, err := v.jobs.start(jobs.Record{Kind: string(kind), Target: target, Asked: true})
	if err != nil {
		return Report{}, err
	}
	err = j.Wait(ctx, relay(progress))
	report := reportOf(v.stores, j, began)
	if errors.Is(err, ErrDataLost) {
		found := v.surveyor.survey(ctx)
		report.DamagedFiles, report.DamagedFileCount = found.files, found.fileCount
	}
	return report, err
}

func relay(progress func(Progress)) func(jobs.Progress) {
	if progress == nil {
		return nil
	}
	return func(p jobs.Progress) { progress(progressOf(p)) }
}

// PauseJob pauses the jobs that an ID or a kind names. It lasts across mounts.
func (v *Volume) PauseJob(job string) error { return v.jobs.runner.SetPaused(job, true) }

// ResumeJob undoes PauseJob.
func (v *Volume) ResumeJob(job string) error { return v.jobs.runner.SetPaused(job, false) }

// CancelJob ends jobs for good. What they have done stays done.
func (v *Volume) CancelJob(job string) error { return v.jobs.runner.Cancel(job) }

// LimitJob limits jobs to so many bytes of disk I/O a second; 0 lifts the limit.
func (v *Volume) LimitJob(job string, bytesPerSecond int64) error {
	return v.jobs.runner.SetLimit(job, bytesPerSecond)
}

// SuspendJobs keeps a volume's jobs pending, those that start later too, until resume is called.
// It waits for the steps under way. If ctx ends first, they run to their end after it returns.
func SuspendJobs(ctx context.Context, v *Volume) (resume func()) {
	if v.jobs.runner.Suspend(ctx) != nil {
		v.stores.Log.Warn("the jobs are suspended, but a step of one is still under way")
	}
	return v.jobs.runner.Resume
}
