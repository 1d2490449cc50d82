package stripe

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/ecfs/ecfs/array"
)

// failing returns an attempt that fails so many times, and counts its calls.
func failing(times int, err error, calls *int) func() error {
	return func() error {
		if *calls++; *calls <= times {
			return err
		}
		return nil
	}
}

// fakeReaper finds a file to unmap so many times.
type fakeReaper struct{ steps, left uint64 }

func (r *fakeReaper) Steps() uint64 { return r.steps }

func (r *fakeReaper) Finish() {
	if r.left > 0 {
		r.left, r.steps = r.left-1, r.steps+1
	}
}

func TestOperationIsRepeatedOnlyWhileDeletedFilesGiveSpace(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		for name, c := range map[string]struct {
			cause, want     error
			failures, calls int
			deletions       uint64
		}{
			"nothing deleted": {cause: ErrNoSpace, want: ErrNoSpace, failures: 9, calls: 1},
			"enough deleted":  {cause: ErrNoSpace, failures: 1, calls: 2, deletions: 1},
			"too few deleted": {cause: ErrNoSpace, want: ErrNoSpace, failures: 9, calls: 2, deletions: 1},
			"endless deletes": {cause: ErrNoSpace, want: ErrNoSpace, failures: 9, calls: 3, deletions: 99},
			"another error":   {cause: ErrDamaged, want: ErrDamaged, failures: 9, calls: 1, deletions: 99},
		} {
			calls := 0
			err := ReclaimerOf(b.Store).ForOperation(&fakeReaper{left: c.deletions}, failing(c.failures, c.cause, &calls))
			if !errors.Is(err, c.want) || calls != c.calls {
				t.Errorf("%s: %v after %d attempts, want %v after %d", name, err, calls, c.want, c.calls)
			}
		}
	})
}

func TestJobStepIsRepeatedOnlyWhileCleaningGivesSpace(t *testing.T) {
	onBench(t, plain, 1, func(b *bench) {
		noChunk := fmt.Errorf("%w: only the reserve is left", array.ErrNoSpace)
		for name, c := range map[string]struct {
			cause, want              error
			failures, calls, victims int
			cancelled                bool
		}{
			"no victim":     {cause: ErrNoSpace, want: ErrNoSpace, failures: 9, calls: 2},
			"few victims":   {cause: ErrNoSpace, want: ErrNoSpace, failures: 9, calls: 5, victims: 3},
			"no chunk":      {cause: noChunk, failures: 4, calls: 5, victims: 99},
			"another error": {cause: ErrDamaged, want: ErrDamaged, failures: 9, calls: 1, victims: 99},
			"cancelled":     {cause: ErrNoSpace, want: context.Canceled, failures: 9, calls: 1, victims: 99, cancelled: true},
		} {
			ctx, cancel := context.WithCancel(context.Background())
			clean := func(context.Context) bool {
				if c.cancelled {
					cancel()
				}
				c.victims--
				return c.victims >= 0
			}
			calls := 0
			err := ReclaimerOf(b.Store).ForJob(ctx, clean, failing(c.failures, c.cause, &calls))
			if cancel(); !errors.Is(err, c.want) || calls != c.calls {
				t.Errorf("%s: %v after %d attempts, want %v after %d", name, err, calls, c.want, c.calls)
			}
		}
	})
}
