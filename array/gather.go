package array

import (
	"sync"
	"time"
)

// gather runs work(0) to work(n-1) in parallel, and returns the results that
// arrive within the limit. The others are zero; discard gets them if they come.
// It is how the package waits for system calls that cannot be interrupted.
func gather[T any](n int, limit time.Duration, work func(int) T, discard func(T)) []T {
	return gatherUnless(nil, n, limit, work, discard)
}

// gatherUnless also gives up when cancel is closed.
func gatherUnless[T any](cancel <-chan struct{}, n int, limit time.Duration, work func(int) T, discard func(T)) []T {
	return gatherWaking(cancel, n, newWakeTimer(limit, 0), work, discard)
}

// gatherWaking is for devices that may be asleep: it waits as long as the timer says.
func gatherWaking[T any](cancel <-chan struct{}, n int, timer *wakeTimer, work func(int) T, discard func(T)) []T {
	var mu sync.Mutex
	results, finished, givenUp := make([]T, n), make(chan struct{}, n), false
	for i := range n {
		go func() {
			result := work(i)
			mu.Lock()
			late := givenUp
			if !late {
				results[i] = result
			}
			mu.Unlock()
			if late && discard != nil {
				discard(result)
			}
			finished <- struct{}{}
		}()
	}
	for left := n; left > 0; left-- {
		select {
		case <-finished:
			timer.answered(timer.started, time.Now())
		case <-time.After(timer.left(left > 1 && 2*left > n)):
			left = 0
		case <-cancel:
			left = 0
		}
	}
	mu.Lock()
	defer mu.Unlock()
	givenUp = true
	return results
}

// inParallel runs work(0) to work(n-1), each of which is sure to end.
func inParallel[T any](n int, work func(int) T) []T {
	results := make([]T, n)
	var all sync.WaitGroup
	for i := range n {
		all.Go(func() { results[i] = work(i) })
	}
	all.Wait()
	return results
}
