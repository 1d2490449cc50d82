package rebuild

import "context"

// SuspendJobs keeps a volume's jobs pending, those that start later too, until resume is called.
// It waits for the steps under way. If ctx ends first, they run to their end after it returns.
func SuspendJobs(ctx context.Context, v *Volume) (resume func()) {
	if v.runner.Suspend(ctx) != nil {
		v.log.Warn("the jobs are suspended, but a step of one is still under way")
	}
	return v.runner.Resume
}
