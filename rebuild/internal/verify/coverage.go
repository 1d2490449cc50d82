package verify

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/rebuild/internal/words"
)

// A check is given up after this many repeats that change no pending range.
const mostFruitless = 3

// ErrUnchecked ends a scrub that has no verdict on some blocks.
var ErrUnchecked = errors.New("not everything could be checked")

// coverage sees that a scrub gets a verdict on every block of every disk, and
// keeps account of where it got none. A drive that retries a bad sector for long
// is failed for its silence, so the scrub waits for it and checks again.
type coverage struct {
	*stores.Stores
	rechecks *atomic.Int32 // the Verifier's
	expected members.List  // in service when the scrub began, or given to an offline one

	// repeating is a lock, held to repeat a check. New checks wait meanwhile, or
	// their own bad sectors would keep interrupting it.
	repeating chan struct{}
	retakes   Retakes // under repeating

	mu         sync.Mutex
	gaps       []gap
	incomplete bool // some gap is on an expected disk
}

// A gap is a check that had to go without some disks.
type gap struct {
	disks   []array.DiskID
	segment bool // otherwise it is of the labels and the metadata
	again   func(context.Context) error
}

func newCoverage(ctx context.Context, st *stores.Stores, rechecks *atomic.Int32) *coverage {
	c := &coverage{Stores: st, rechecks: rechecks, repeating: make(chan struct{}, 1), retakes: Retakes{}}
	c.retakes.Await(ctx, c.Array, c.Disks().Lost().IDs())
	c.expected = c.Disks().Where(func(d array.DiskStatus) bool {
		// An offline command opened its disks just now, for this job.
		return d.State == array.Online || d.State == array.Failed && !c.Background
	})
	return c
}

// check repeats attempt until the disks stay in service throughout one, or there
// is no hope of that. It returns the disks that the last attempt missed.
func (c *coverage) check(ctx context.Context, disks []array.DiskID, attempt func() error) (missed []array.DiskID, err error) {
	// Wait for any repeat that is under way. First attempts run side by side.
	if !c.lockRepeating(ctx) {
		return nil, ctx.Err()
	}
	<-c.repeating
	if missed, err = c.try(disks, attempt); len(missed) == 0 {
		return nil, err
	}
	c.rechecks.Add(1)
	defer c.rechecks.Add(-1)
	if !c.lockRepeating(ctx) {
		return nil, ctx.Err()
	}
	defer func() { <-c.repeating }()
	for fruitless := 0; err == nil || sweep.ConcernsOneSegment(err); {
		if back := c.retakes.Await(ctx, c.Array, missed); !back || fruitless == mostFruitless {
			break
		}
		// A repeat that finds or mends a bad sector has got somewhere, even if it is cut short.
		before := c.Array.Pending()
		if missed, err = c.try(disks, attempt); slices.Equal(before, c.Array.Pending()) {
			fruitless++
		}
	}
	if ctx.Err() != nil {
		err = ctx.Err()
	}
	return missed, err
}

func (c *coverage) lockRepeating(ctx context.Context) bool {
	select {
	case c.repeating <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

// try runs attempt once, and returns the disks that were out of service for any part of it.
func (c *coverage) try(disks []array.DiskID, attempt func() error) (missed []array.DiskID, err error) {
	a := c.Array
	epochs, online := make([]uint64, len(disks)), make([]bool, len(disks))
	for i, id := range disks {
		epochs[i], online[i] = a.Epoch(id), a.Online(id)
	}
	err = attempt()
	for i, id := range disks {
		if !online[i] || a.Epoch(id) != epochs[i] {
			missed = append(missed, id)
		}
	}
	return missed, err
}

func (c *coverage) add(g gap) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(g.disks) > 0 {
		c.gaps, c.incomplete = append(c.gaps, g), c.incomplete || slices.ContainsFunc(g.disks, c.expected.Has)
	}
}

// Complete reports whether the expected disks have missed no check so far.
func (c *coverage) Complete() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return !c.incomplete
}

// fillGaps repeats the checks whose disks have come back since. No other check
// may be under way.
func (c *coverage) fillGaps(ctx context.Context) error {
	gaps := c.gaps
	c.gaps = nil
	for _, g := range gaps {
		if !slices.ContainsFunc(g.disks, c.Array.Online) {
			c.add(g)
		} else if err := g.again(ctx); err != nil {
			return err
		}
	}
	return nil
}

// Unchecked says, for each disk, what has no verdict. A disk that was absent
// from start to end is left out: the array is merely degraded.
func (c *coverage) Unchecked() (sentences []string) {
	for _, d := range c.Disks() {
		var parts []string
		segments := 0
		for _, g := range c.gaps {
			switch {
			case !slices.Contains(g.disks, d.ID):
			case g.segment:
				segments++
			default:
				parts = append(parts, "its labels and metadata")
			}
		}
		if segments > 0 {
			parts = append(parts, "its part of "+words.Count(segments, "segment"))
		}
		if len(parts) > 0 && (c.expected.Has(d.ID) || d.State == array.Online) {
			sentences = append(sentences, fmt.Sprintf("%s did not stay in service, so %s could not be checked", members.Name(d), strings.Join(parts, " and ")))
		}
	}
	if !c.Background && len(c.Disks().Lost()) > 0 {
		for _, given := range c.Array.Ignored() {
			if errors.Is(given.Err, array.ErrSilent) {
				sentences = append(sentences, fmt.Sprintf("disk %q did not answer, so none of it could be checked", given.Path))
			}
		}
	}
	return sentences
}

// Err wraps ErrUnchecked, or is nil if every check has a verdict.
func (c *coverage) Err() error {
	if sentences := c.Unchecked(); len(sentences) > 0 {
		return fmt.Errorf("%w: %s; try again when it is back, or replace it", ErrUnchecked, strings.Join(sentences, "; "))
	}
	return nil
}
