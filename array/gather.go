package array

import (
	"context"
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
	var mu sync.Mutex
	results, finished := make([]T, n), make(chan struct{}, n)
	waiting, giveUp := context.WithTimeout(context.Background(), limit)
	for i := range n {
		go func() {
			result := work(i)
			mu.Lock()
			late := waiting.Err() != nil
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
	for left := n; left > 0 && waiting.Err() == nil; left-- {
		select {
		case <-finished:
		case <-waiting.Done():
		case <-cancel:
			giveUp()
		}
	}
	mu.Lock()
	defer mu.Unlock()
	giveUp()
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
