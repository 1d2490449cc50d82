package jobs

import (
	"context"
	"slices"
)

// Suspend keeps every job, present or to come, from taking another step until Resume.
// Unlike a pause it is not recorded. It returns once no job is at work, or ctx ends.
// Calls must not overlap.
func (r *Runner) Suspend(ctx context.Context) error {
	for {
		r.mu.Lock()
		r.suspended = true
		atWork := slices.ContainsFunc(r.jobs, func(j *Job) bool { return j.active > 0 })
		r.mu.Unlock()
		if !atWork {
			return nil
		}
		select {
		case <-r.quieter:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Resume undoes Suspend.
func (r *Runner) Resume() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.suspended = false
	r.wake()
}

// addActive counts goroutines of the job that start or stop working. It needs runner.mu.
func (j *Job) addActive(n int) {
	if j.active += n; j.active == 0 {
		select {
		case j.runner.quieter <- struct{}{}:
		default:
		}
	}
}

func (j *Job) noteActive(n int) {
	j.runner.mu.Lock()
	defer j.runner.mu.Unlock()
	j.addActive(n)
}
