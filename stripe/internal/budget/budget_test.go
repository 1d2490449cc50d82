package budget

import (
	"slices"
	"testing"
	"testing/synctest"
)

func TestUpkeepGetsMemoryInTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(10)
		b.TakeUpkeep(6)
		served := make(chan int64, 3)
		for _, size := range []int64{9, 2, 10} {
			go func() {
				b.TakeUpkeep(size)
				served <- size
				b.GiveUpkeep(size)
			}()
			synctest.Wait()
		}
		if b.TryUpkeep(1) {
			t.Error("a newcomer passed the queue")
		}
		b.GiveUpkeep(6)
		if order := []int64{<-served, <-served, <-served}; !slices.Equal(order, []int64{9, 2, 10}) {
			t.Errorf("they were served as %v", order)
		}
	})
}

func TestMoreMemoryLeavesNoMoreForACommitToWrite(t *testing.T) {
	for _, how := range []Gathering{InRuns, WholeBands} {
		synctest.Test(t, func(t *testing.T) {
			const dirty = 512 << 20
			b := New(16 << 30)
			b.Widen(6)
			if !b.Filled(dirty, how) {
				t.Error("the stripes are held back")
			}
			b.Sent(dirty)
			admitted := make(chan struct{}, 1)
			go func() {
				b.Throttle(how)
				admitted <- struct{}{}
			}()
			if synctest.Wait(); len(admitted) > 0 {
				t.Error("a writer may add to them")
			}
			b.Stored(dirty)
			<-admitted
		})
	}
}
