package stores

import (
	"context"
	"sync"
	"time"
)

// A Lifetime is a context that lasts from Open to Close, with the goroutines
// that Close must wait for.
type Lifetime struct {
	context.Context
	Began time.Time

	end     context.CancelFunc
	workers sync.WaitGroup
}

// NewLifetime begins a lifetime.
func NewLifetime() *Lifetime {
	ctx, end := context.WithCancel(context.Background())
	return &Lifetime{Context: ctx, Began: time.Now(), end: end}
}

// Go runs work in the background. It must return soon after End.
func (l *Lifetime) Go(work func()) { l.workers.Go(work) }

// End cancels the context.
func (l *Lifetime) End() { l.end() }

// Wait waits for all that Go has started.
func (l *Lifetime) Wait() { l.workers.Wait() }

// Sleep waits, and reports false if the lifetime ends first.
func (l *Lifetime) Sleep(d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-l.Done():
		return false
	case <-timer.C:
		return true
	}
}
