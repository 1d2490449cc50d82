package rebuild

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/tree"
)

// A JobKind names a kind of long work.
type JobKind string

// The kinds of job, most urgent first. One runs at a time.
const (
	JobRebuild JobKind = "rebuild"
	JobRemove  JobKind = "remove"
	JobClean   JobKind = "clean"
	JobConvert JobKind = "convert"
	JobRegroup JobKind = "regroup"
	JobFusion  JobKind = "fusion"
	JobScrub   JobKind = "scrub"
	JobCheck   JobKind = "fsck"
)

// resumable is false for the kinds that the array would start again anyway.
func (k JobKind) resumable() bool {
	return k == JobRebuild || k == JobRemove || k == JobConvert || k == JobRegroup || k == JobScrub
}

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

func (v *Volume) reportOf(j *jobs.Job, since time.Time) Report {
	t := j.Outcome().Totals()
	r := Report{
		ReadBytes: t.ReadBytes, WrittenBytes: t.WrittenBytes, Segments: t.Segments, RepairedBlocks: t.Repaired,
		BadBlocks: map[string]int64{}, DamagedFiles: []DamagedFile{}, Notes: append([]string{}, t.Notes...), Seconds: time.Since(since).Seconds(),
	}
	disks := v.roster()
	for id, n := range t.BadBlocks {
		d, _ := disks.get(array.DiskID(id))
		if d.Path == "" {
			d.Path = fmt.Sprintf("disk %d", id)
		} else if disks.where(func(other array.DiskStatus) bool { return other.ID != d.ID }).hasPath(d.Path) {
			d.Path = nameDisk(d)
		}
		r.BadBlocks[d.Path] += n
	}
	return r
}

func note(j *jobs.Job, format string, args ...any) {
	j.Outcome().Add(jobs.Totals{Notes: []string{fmt.Sprintf(format, args...)}})
}

// startJob starts a job, or joins the one that does the same.
func (v *Volume) startJob(r jobs.Record) (*jobs.Job, error) {
	if err := v.writable(); err != nil {
		return nil, err
	}
	if r.ID == 0 {
		r = v.recall(r)
	}
	spec := jobs.Spec{Record: r, Durable: JobKind(r.Kind).resumable(), Renew: true}
	switch JobKind(r.Kind) {
	case JobRebuild:
		spec.Rank, spec.Run = 0, v.runRebuild
		if r.Asked && v.rebuildAsked.Load() {
			spec.Cursor = lossCursor(askedLosses(v, spec.Record, v.replaced.Load()))
		}
	case JobRemove:
		d, _ := v.roster().get(array.DiskID(r.Target))
		spec.Rank, spec.Run, spec.Detail, spec.Renew = 1, v.runRemove, nameDisk(d), false
	case JobClean:
		spec.Rank, spec.Run = 2, v.runClean
	case JobConvert:
		spec.Rank, spec.Run, spec.Detail = 3, v.runConvert, v.nameTop(r.Target)
	case JobRegroup:
		spec.Rank, spec.Run = 4, v.runRegroup
	case JobFusion:
		spec.Rank, spec.Run = 5, v.runSwitches
	default:
		spec.Rank, spec.Run, spec.Renew = 6, v.runScrub, false
	}
	return v.runner.Start(spec)
}

// nameTop gives a directory's path. A file's would take a search of the tree.
func (v *Volume) nameTop(ino uint64) string {
	if ino == metadata.RootIno {
		return "/"
	}
	if path := tree.DirectoryPath(v.Meta, ino); path != "" {
		return path
	}
	return fmt.Sprintf("inode %d", ino)
}

// perform runs a job that the owner asked for, and waits.
func (v *Volume) perform(ctx context.Context, kind JobKind, target uint64, progress func(Progress)) (Report, error) {
	began := time.Now()
	j, err := v.startJob(jobs.Record{Kind: string(kind), Target: target, Asked: true})
	if err != nil {
		return Report{}, err
	}
	err = j.Wait(ctx, relay(progress))
	report := v.reportOf(j, began)
	if errors.Is(err, ErrDataLost) {
		found := v.survey(ctx)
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

func (v *Volume) jobHooks() jobs.Hooks {
	// A record that cannot be saved belongs to an array that has stopped.
	return jobs.Hooks{
		Save:   func(r jobs.Record) { _ = v.putRecord(recordJob.key(r.ID), r.Encode()) },
		Forget: func(id uint64) { _ = v.putRecord(recordJob.key(id), nil) },
		Began: func(j *jobs.Job) {
			if kind := JobKind(j.Progress().Kind); kind.resumable() {
				v.emit(Event{Name: string(kind) + "-started", Job: kind, Message: jobTitle(j) + " started"})
			}
		},
		Ended: v.onJobEnd,
	}
}

func jobTitle(j *jobs.Job) string {
	p := j.Progress()
	if p.Detail == "" {
		return p.Kind
	}
	return p.Kind + " of " + p.Detail
}

func (v *Volume) onJobEnd(j *jobs.Job, err error) {
	p := j.Progress()
	kind, ending, message := JobKind(p.Kind), "finished", jobTitle(j)
	switch {
	case errors.Is(err, ErrClosed):
		return
	case errors.Is(err, ErrCancelled):
		ending, message = "cancelled", message+" was cancelled"
	case err != nil:
		ending, message = "failed", fmt.Sprintf("%s failed: %v", message, err)
	default:
		t := j.Outcome().Totals()
		message += fmt.Sprintf(" finished: %s, %s repaired", count(t.Segments, "segment"), count(t.Repaired, "block"))
	}
	if kind == JobRemove && err != nil {
		_ = v.Array.SetLeaving(array.DiskID(p.Target), false)
	}
	v.keeper.noteEnd(kind, err)
	if kind != JobClean || err != nil {
		v.emit(Event{Name: p.Kind + "-" + ending, Job: kind, Message: message})
	}
}

// PauseJob pauses the jobs that an ID or a kind names. It lasts across mounts.
func (v *Volume) PauseJob(job string) error { return v.runner.SetPaused(job, true) }

// ResumeJob undoes PauseJob.
func (v *Volume) ResumeJob(job string) error { return v.runner.SetPaused(job, false) }

// CancelJob ends jobs for good. What they have done stays done.
func (v *Volume) CancelJob(job string) error { return v.runner.Cancel(job) }

// LimitJob limits jobs to so many bytes of disk I/O a second; 0 lifts the limit.
func (v *Volume) LimitJob(job string, bytesPerSecond int64) error {
	return v.runner.SetLimit(job, bytesPerSecond)
}
