// Package sim runs the whole of ecfs in one process, on simulated disks and a
// simulated clock, and checks its promises against a model while faults strike.
package sim

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ecfs/ecfs/array"
)

var (
	firstSeed  = flag.Uint64("seed", 1, "the first seed")
	seeds      = flag.Int("seeds", 0, "how many seeds to run")
	faults     = flag.Int("faults", 600, "without -seeds or -for, run until this many faults have struck")
	duration   = flag.Duration("for", 0, "run for this long")
	storyLines = flag.Int("story", 80, "how many past events to show with a broken promise")
)

func TestPromisesHoldUnderFaults(t *testing.T) {
	struck, start := tally{}, time.Now()
	done := func(ran int) bool {
		switch {
		case *seeds > 0:
			return ran >= *seeds
		case *duration > 0:
			return time.Since(start) >= *duration
		default:
			return struck.faults() >= *faults
		}
	}
	ran := 0
	for ; !done(ran) && !t.Failed(); ran++ {
		seed := *firstSeed + uint64(ran)
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			before := array.BufferBytesInUse()
			synctest.Test(t, func(t *testing.T) { newWorld(t, seed, struck).live() })
			if leaked := array.BufferBytesInUse() - before; leaked != 0 {
				t.Errorf("%d bytes of buffers leaked", leaked)
			}
		})
	}
	t.Logf("%d seeds, %d faults:\n%s", ran, struck.faults(), struck)
}

// A tally counts what has happened, by name.
type tally map[string]int

const faultPrefix = "fault: "

func (t tally) faults() (count int) {
	for name, n := range t {
		if strings.HasPrefix(name, faultPrefix) {
			count += n
		}
	}
	return count
}

func (t tally) String() string {
	var lines []string
	for _, name := range slices.Sorted(maps.Keys(t)) {
		lines = append(lines, fmt.Sprintf("%7d %s", t[name], name))
	}
	return strings.Join(lines, "\n")
}
