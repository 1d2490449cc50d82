package jobs

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestSuspendWaitsForStepsAndAdmitsNoMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := NewRunner(Hooks{Began: func(*Job) {}, Ended: func(*Job, error) {}}, 0)
		defer r.Close()
		var begun, ended atomic.Int64
		work := func(ctx context.Context, j *Job) error {
			return j.Sweep(ctx, Sweep{Steps: 20, Width: 3, Lead: time.Second, Do: func(context.Context, int) error {
				begun.Add(1)
				time.Sleep(2500 * time.Millisecond)
				ended.Add(1)
				return nil
			}})
		}
		_, _ = r.Start(Spec{Record: Record{Kind: "first"}, Rank: 1, Run: work})
		time.Sleep(4100 * time.Millisecond)
		if err := r.Suspend(t.Context()); err != nil || begun.Load() != 5 || ended.Load() != 5 {
			t.Fatalf("%d steps begun and %d ended: %v", begun.Load(), ended.Load(), err)
		}
		_, _ = r.Start(Spec{Record: Record{Kind: "later"}, Run: work})
		time.Sleep(time.Hour)
		if begun.Load() != 5 || r.List()[0].State != "pending" {
			t.Fatalf("%d steps begun; the jobs are %+v", begun.Load(), r.List())
		}
		r.Resume()
		time.Sleep(time.Hour)
		if ended.Load() != 40 {
			t.Errorf("%d of 40 steps ended", ended.Load())
		}
	})
}
