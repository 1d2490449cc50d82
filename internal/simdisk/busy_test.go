package simdisk_test

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/simdisk"
)

// answers reads every disk at once, and returns how long each took, shortest first.
func answers(shelf *simdisk.Shelf) []time.Duration {
	devices := shelf.Devices()
	took, start := make([]time.Duration, len(devices)), time.Now()
	var all sync.WaitGroup
	for i, device := range devices {
		all.Go(func() {
			_ = device.ReadAt([][]byte{make([]byte, array.BlockSize)}, 0)
			took[i] = time.Since(start) / time.Second
		})
	}
	all.Wait()
	slices.Sort(took)
	return took
}

func TestDisksAreSlowAsRealOnesAre(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shelf := simdisk.NewShelf(1, 3, 1<<20)
		expect := func(what string, seconds ...time.Duration) {
			t.Helper()
			if got := answers(shelf); !slices.Equal(got, seconds) {
				t.Errorf("%s: answers after %d seconds, want %d", what, got, seconds)
			}
		}
		for _, disk := range shelf.Disks() {
			disk.SleepInTurn(10 * time.Second)
		}
		time.Sleep(time.Hour)
		expect("waking in turn", 10, 20, 30)
		expect("awake", 0, 0, 0)
		shelf.Pause(30 * time.Second)
		time.Sleep(5 * time.Second)
		expect("paused", 25, 25, 25)
		shelf.Disk(0).Sleep(15 * time.Second)
		shelf.Disk(1).BadSectorAt(0)
		shelf.Disk(1).SetRecovery(7 * time.Second)
		expect("one asleep and one retrying", 0, 7, 15)
		time.AfterFunc(2*time.Second, shelf.CutPower)
		expect("a power cut ends the retrying", 0, 0, 2)
	})
}
