package jobs

import (
	"context"
	"time"
)

// A Sweep is one pass of a job, as steps that are begun in order with several in
// flight. Package sweep makes one step of each segment.
type Sweep struct {
	Steps int
	Width int           // steps in flight; one while the job has a rate limit
	Lead  time.Duration // that each step has over the next
	Do    func(ctx context.Context, step int) error
	// Outdated, if set, ends the sweep early and without error once it is true.
	Outdated func() bool
	// Reached, if set, is told whenever all steps before this one are done.
	Reached func(step int)
}

// Sweep runs the steps, and returns the first error once none is in flight.
func (j *Job) Sweep(ctx context.Context, s Sweep) error {
	type result struct {
		step int
		err  error
	}
	var (
		results           = make(chan result, max(s.Width, 1))
		doneAhead         = map[int]bool{}
		inFlight, reached int
		firstErr          error
	)
	collect := func() {
		r := <-results
		inFlight--
		if r.err != nil {
			if firstErr == nil {
				firstErr = r.err
			}
			return
		}
		doneAhead[r.step] = true
		for doneAhead[reached] {
			delete(doneAhead, reached)
			reached++
		}
		if s.Reached != nil {
			s.Reached(reached)
		}
	}
	for step := range s.Steps {
		for inFlight >= cap(results) || inFlight > 0 && j.Progress().Limit > 0 {
			collect()
		}
		if firstErr == nil {
			firstErr = j.Admit(ctx)
		}
		if firstErr != nil || s.Outdated != nil && s.Outdated() {
			break
		}
		inFlight++
		j.noteActive(1)
		go func() {
			err := s.Do(ctx, step)
			j.noteActive(-1)
			results <- result{step, err}
		}()
		time.Sleep(s.Lead)
	}
	for inFlight > 0 {
		collect()
	}
	return firstErr
}
