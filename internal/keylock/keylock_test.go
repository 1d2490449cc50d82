package keylock

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestAKeyHasOneHolderAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var set Set[int]
		unlock, _ := set.Lock(t.Context(), 1)
		if _, err := set.Lock(t.Context(), 2); err != nil {
			t.Fatalf("another key gave %v", err)
		}
		brief, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := set.Lock(brief, 1); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("a held key gave %v", err)
		}
		start := time.Now()
		time.AfterFunc(time.Minute, unlock)
		if _, err := set.Lock(t.Context(), 1); err != nil || time.Since(start) != time.Minute {
			t.Fatalf("the key came after %v on the simulated clock: %v", time.Since(start), err)
		}
	})
}
