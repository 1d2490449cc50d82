// Package keylock locks keys one by one, with waits that can be cancelled.
package keylock

import (
	"context"
	"sync"
)

// A Set has one lock for each key. The zero value is ready to use.
type Set[K comparable] struct {
	mu   sync.Mutex          // guards held, and is never kept while waiting
	held map[K]chan struct{} // each is closed when its key is unlocked
}

// Lock waits until no one holds key, or until ctx ends.
func (s *Set[K]) Lock(ctx context.Context, key K) (unlock func(), err error) {
	for {
		released, taken := s.take(key)
		if taken {
			return func() { s.unlock(key) }, nil
		}
		select {
		case <-released:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (s *Set[K]) take(key K) (released <-chan struct{}, taken bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if other := s.held[key]; other != nil {
		return other, false
	}
	if s.held == nil {
		s.held = map[K]chan struct{}{}
	}
	s.held[key] = make(chan struct{})
	return nil, true
}

func (s *Set[K]) unlock(key K) {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.held[key])
	delete(s.held, key)
}
