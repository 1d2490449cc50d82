package rebuild

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/words"
	"github.com/ecfs/ecfs/stripe"
)

// Unasked work that failed, or was cancelled, is not started again for so long.
const defragmentBackoff = time.Hour

var errDefragmentOff = errors.New("defragmenting unasked has been turned off")

// The defragmentSchedule decides when files are defragmented unasked, and tells the
// status of those that are not.
type defragmentSchedule struct {
	*stores.Stores
	jobs      *jobQueue
	settings  *settingsStore
	notBefore atomic.Int64 // a time.Duration since the mount
}

// quiet is how long a file must be left alone first. It is negative for ever.
func (s *defragmentSchedule) quiet() time.Duration { return s.settings.current().defragmentAfter() }

func (s *defragmentSchedule) due() bool {
	return s.Background && s.quiet() >= 0 && s.Writable() == nil && time.Since(s.Life.Began) >= time.Duration(s.notBefore.Load()) &&
		stripe.DefragmenterOf(s.Stripes).AnyDue(s.quiet()) && !lacksDisks(s.Stores)
}

func (s *defragmentSchedule) startIfDue() {
	switch {
	case s.quiet() < 0:
		stripe.DefragmenterOf(s.Stripes).Survey(s.Life, keeperEvery)
	case s.due():
		s.jobs.startUnasked(JobDefragment, 0)
	}
}

func (s *defragmentSchedule) rewriteDue(ctx context.Context, job stripe.DefragmentJob) error {
	admit, quiet := job.Admit, s.quiet()
	if quiet < 0 {
		return nil
	}
	job.Admit = func(ctx context.Context) error {
		if err := admit(ctx); err != nil || s.quiet() >= 0 {
			return err
		}
		return errDefragmentOff
	}
	err := stripe.DefragmenterOf(s.Stripes).RewriteDue(ctx, quiet, job)
	if errors.Is(err, errDefragmentOff) || errors.Is(err, errDisksAway) {
		return nil
	}
	return err
}

func (s *defragmentSchedule) ended(job jobs.Record, err error) {
	if job.Target == 0 && err != nil {
		s.notBefore.Store(int64(time.Since(s.Life.Began) + defragmentBackoff))
	}
}

// withDue adds to the jobs one that is due, and that the keeper has yet to start.
func (s *defragmentSchedule) withDue(listed []Progress) []Progress {
	if slices.ContainsFunc(listed, func(p Progress) bool { return p.Kind == JobDefragment }) || !s.due() {
		return listed
	}
	return append(listed, Progress{Kind: JobDefragment, State: "pending", SecondsLeft: -1, Started: time.Now()})
}

// advice is a warning for the status, if scattered files matter and will stay so.
func (s *defragmentSchedule) advice() []string {
	files := stripe.DefragmenterOf(s.Stripes).Neglected(s.quiet() < 0)
	if files == 0 {
		return nil
	}
	return []string{"scattered data slows the reading of " + words.Count(files, "file") + "; ecfs defragment puts it in order"}
}
