package admin

import (
	"context"
	"errors"
	"fmt"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/rebuild"
)

// Job is a method that starts or joins a job, and waits for it.
type Job[A any] = control.Method[JobRequest[A], rebuild.Report, rebuild.Progress]

// JobRequest holds a job's own arguments, and those that every job takes.
type JobRequest[A any] struct {
	Arguments A     `json:"arguments"`
	RateLimit int64 `json:"rate_limit"` // 0 keeps the array's setting
}

// The methods that run and steer jobs.
var (
	Rebuild        = Job[NewDisks]{Name: "rebuild"}
	Scrub          = Job[none]{Name: "scrub"}
	Convert        = Job[Inode]{Name: "convert"}
	Defragment     = Job[Inode]{Name: "defragment"}
	RemoveDisk     = Job[control.Path]{Name: "disk-remove"}
	PlanConvert    = control.Method[Inode, rebuild.ConvertPlan, none]{Name: "convert-plan"}
	PlanDefragment = control.Method[Inode, rebuild.Scatter, none]{Name: "defragment-plan"}
	SteerJob       = control.Method[Steering, none, none]{Name: "job"}
)

// Inode is the number of a file or directory.
type Inode uint64

// Action is something done to a job.
type Action string

// The actions on a job.
const (
	Pause  Action = "pause"
	Resume Action = "resume"
	Cancel Action = "cancel"
	Limit  Action = "limit"
)

// Steering acts on a job, named by its ID or its kind.
type Steering struct {
	Action    Action `json:"action"`
	Job       string `json:"job"`
	RateLimit int64  `json:"rate_limit"`
}

type progress = func(rebuild.Progress)

func (a Array) handleJobs(mux control.Mux) {
	v := a.Volume
	handleJob(mux, v, Rebuild, func(ctx context.Context, onto NewDisks, report progress) (rebuild.Report, error) {
		devices, err := a.openNew(onto)
		if err != nil {
			return rebuild.Report{}, err
		}
		return v.Rebuild(ctx, rebuild.RebuildOptions{Onto: devices, Force: onto.Force}, report)
	})
	handleJob(mux, v, Scrub, func(ctx context.Context, _ none, report progress) (rebuild.Report, error) {
		return v.Scrub(ctx, report)
	})
	handleJob(mux, v, Convert, func(ctx context.Context, inode Inode, report progress) (rebuild.Report, error) {
		return v.Convert(ctx, uint64(inode), report)
	})
	handleJob(mux, v, RemoveDisk, func(ctx context.Context, disk control.Path, report progress) (rebuild.Report, error) {
		return v.RemoveDisk(ctx, string(disk), report)
	})
	PlanConvert.Handle(mux, func(ctx context.Context, inode Inode, _ plain) (rebuild.ConvertPlan, error) {
		return v.PlanConvert(ctx, uint64(inode))
	})
	handleJob(mux, v, Defragment, func(ctx context.Context, inode Inode, report progress) (rebuild.Report, error) {
		return rebuild.Defragment(ctx, v, uint64(inode), report)
	})
	PlanDefragment.Handle(mux, func(ctx context.Context, inode Inode, _ plain) (rebuild.Scatter, error) {
		return rebuild.MeasureScatter(ctx, v, uint64(inode))
	})
	SteerJob.Handle(mux, func(_ context.Context, s Steering, _ plain) (none, error) { return none{}, a.steer(s) })
}

func handleJob[A any](mux control.Mux, v *rebuild.Volume, job Job[A], run func(context.Context, A, progress) (rebuild.Report, error)) {
	job.Handle(mux, func(ctx context.Context, request JobRequest[A], call control.Call[rebuild.Progress]) (rebuild.Report, error) {
		report, err := run(ctx, request.Arguments, func(p rebuild.Progress) {
			if request.RateLimit > 0 {
				_ = v.LimitJob(fmt.Sprint(p.ID), request.RateLimit) // It fails only if the job has ended.
				request.RateLimit = 0
			}
			call.Progress(p)
		})
		report.DamagedFiles = append([]rebuild.DamagedFile{}, report.DamagedFiles...) // never null
		if errors.Is(err, rebuild.ErrDataLost) {
			err = exit.With(exit.Damaged, err)
		}
		return report, err
	})
}

func (a Array) steer(s Steering) error {
	switch s.Action {
	case Pause:
		return a.Volume.PauseJob(s.Job)
	case Resume:
		return a.Volume.ResumeJob(s.Job)
	case Cancel:
		return a.Volume.CancelJob(s.Job)
	case Limit:
		return a.Volume.LimitJob(s.Job, s.RateLimit)
	}
	return fmt.Errorf("%.40q cannot be done to a job", s.Action)
}
