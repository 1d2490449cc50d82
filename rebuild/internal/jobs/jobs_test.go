package jobs

import (
	"context"
	"errors"
	"reflect"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

type shelf struct {
	sync.Mutex
	records map[uint64]Record
}

func newRunner() (*Runner, *shelf) {
	s := &shelf{records: map[uint64]Record{}}
	return NewRunner(Hooks{
		Save:   func(r Record) { s.Lock(); s.records[r.ID] = r; s.Unlock() },
		Forget: func(r Record) { s.Lock(); delete(s.records, r.ID); s.Unlock() },
		Began:  func(*Job) {},
		Ended:  func(*Job, error) {},
	}, 0), s
}

// counting takes n steps of a second and 100 bytes each, from its cursor.
func counting(kind string, rank, n, width int, steps *atomic.Int64) Spec {
	return Spec{Record: Record{Kind: kind}, Rank: rank, Durable: true, Run: func(ctx context.Context, j *Job) error {
		first := int(j.Progress().Cursor[0])
		j.Expect(int64(n-first) * 100)
		return j.Sweep(ctx, Sweep{
			Steps: n - first, Width: width,
			Reached: func(step int) { j.Reach(Cursor{uint64(first + step)}) },
			Do: func(context.Context, int) error {
				time.Sleep(time.Second)
				steps.Add(1)
				j.Charge(100)
				j.Advance(100)
				return nil
			},
		})
	}}
}

func TestWidthAndRateLimitSetThePace(t *testing.T) {
	for _, c := range []struct {
		limit int64
		want  time.Duration
	}{{0, 5 * time.Second}, {10, 191 * time.Second}} {
		synctest.Test(t, func(t *testing.T) {
			r, s := newRunner()
			var steps atomic.Int64
			spec := counting("scrub", 0, 20, 4, &steps)
			spec.Limit = c.limit
			start := time.Now()
			j, _ := r.Start(spec)
			if err := j.Wait(t.Context(), nil); err != nil {
				t.Fatal(err)
			}
			if took := time.Since(start).Round(time.Second); took != c.want || steps.Load() != 20 || len(s.records) != 0 {
				t.Errorf("limit %d: %d steps in %v, %d records left", c.limit, steps.Load(), took, len(s.records))
			}
		})
	}
}

func TestLiftingTheLimitWakesTheJob(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, _ := newRunner()
		defer r.Close()
		var steps atomic.Int64
		spec := counting("scrub", 0, 3, 1, &steps)
		spec.Limit = 1
		_, _ = r.Start(spec)
		time.Sleep(5 * time.Second)
		if err := r.SetLimit(" Scrub ", 0); err != nil || steps.Load() != 1 {
			t.Fatal(err, steps.Load())
		}
		time.Sleep(3 * time.Second)
		if steps.Load() != 3 {
			t.Errorf("%d steps", steps.Load())
		}
	})
}

func TestUrgentJobGoesFirstUnlessPaused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, _ := newRunner()
		defer r.Close()
		var scrubbed, rebuilt atomic.Int64
		_, _ = r.Start(counting("scrub", 5, 100, 1, &scrubbed))
		time.Sleep(2500 * time.Millisecond)
		rebuild, _ := r.Start(counting("rebuild", 0, 100, 1, &rebuilt))
		time.Sleep(10100 * time.Millisecond)
		list := r.List()
		if scrubbed.Load() != 3 || list[0].State != "running" || list[1].State != "pending" || list[0].SecondsLeft != 91 {
			t.Fatalf("%d scrubbed; %+v", scrubbed.Load(), list)
		}
		_ = r.SetPaused("2", true)
		time.Sleep(5500 * time.Millisecond)
		if scrubbed.Load() != 8 || rebuilt.Load() != 11 {
			t.Fatalf("paused: %d scrubbed, %d rebuilt", scrubbed.Load(), rebuilt.Load())
		}
		_ = r.Cancel("rebuild")
		if err := rebuild.Wait(t.Context(), nil); !errors.Is(err, ErrCancelled) {
			t.Error(err)
		}
		if err := r.Cancel("rebuild"); !errors.Is(err, ErrNoSuchJob) {
			t.Error(err)
		}
	})
}

func TestClosedJobResumesAtItsCursor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, s := newRunner()
		var steps atomic.Int64
		j, _ := r.Start(counting("scrub", 0, 40, 4, &steps))
		time.Sleep(3500 * time.Millisecond)
		r.Close()
		if err := j.Wait(t.Context(), nil); !errors.Is(err, ErrClosed) || steps.Load() != 16 {
			t.Fatal(err, steps.Load())
		}
		spec := counting("scrub", 0, 40, 4, &steps)
		spec.Record = s.records[1]
		r, _ = newRunner()
		j, _ = r.Start(spec)
		var last Progress
		if err := j.Wait(t.Context(), func(p Progress) { last = p }); err != nil || steps.Load() != 40 || last.Done != 4000 || last.Total != 4000 {
			t.Errorf("%v after %d steps: %+v", err, steps.Load(), last)
		}
	})
}

func TestJoiningRenewsOnlyWhenAsked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for renew, want := range map[bool]int{false: 1, true: 2} {
			r, _ := newRunner()
			runs := 0
			spec := Spec{Record: Record{Kind: "rebuild"}, Renew: renew, Run: func(context.Context, *Job) error {
				runs++
				time.Sleep(time.Second)
				return nil
			}}
			first, _ := r.Start(spec)
			synctest.Wait()
			second, _ := r.Start(spec)
			if err := second.Wait(t.Context(), nil); err != nil || first != second || runs != want {
				t.Errorf("renew %v: %v, %d runs", renew, err, runs)
			}
		}
	})
}

func TestCursorStopsAtAFailedStep(t *testing.T) {
	r, _ := newRunner()
	broken, reached := errors.New("broken"), 0
	j, _ := r.Start(Spec{Record: Record{Kind: "scrub"}, Run: func(ctx context.Context, j *Job) error {
		return j.Sweep(ctx, Sweep{Steps: 50, Width: 4, Reached: func(step int) { reached = step },
			Do: func(_ context.Context, step int) error {
				if step == 7 {
					return broken
				}
				return nil
			}})
	}})
	if err := j.Wait(t.Context(), nil); !errors.Is(err, broken) || reached != 7 {
		t.Errorf("%v at %d", err, reached)
	}
}

func FuzzRecord(f *testing.F) {
	seed := Record{ID: 3, Kind: "scrub", Target: 9, Cursor: Cursor{1, 2}, Limit: 5, Done: 6, Started: time.Unix(77, 0), Paused: true, Asked: true}
	if got, err := DecodeRecord(seed.Encode()); err != nil || !reflect.DeepEqual(got, seed) {
		f.Fatal(got, err)
	}
	f.Add(seed.Encode())
	f.Add([]byte{2})
	f.Fuzz(func(t *testing.T, b []byte) {
		if r, err := DecodeRecord(b); err == nil && string(r.Encode()) != string(b) {
			t.Errorf("%x came back as %x", b, r.Encode())
		}
	})
}
