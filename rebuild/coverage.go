package rebuild

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/ecfs/ecfs/array"
)

// A check is given up after this many repeats that change no pending range.
const mostFruitless = 3

// errUnchecked ends a scrub that has no verdict on some blocks.
var errUnchecked = errors.New("not everything could be checked")

// coverage sees that a scrub gets a verdict on every block of every disk, and
// keeps account of where it got none. A drive that retries a bad sector for long
// is failed for its silence, so the scrub waits for it and checks again.
type coverage struct {
	volume   *Volume
	expected roster // in service when the scrub began, or given to an offline one

	// turn is held to repeat a check. New checks wait meanwhile, or their own bad
	// sectors would keep interrupting it.
	turn    chan struct{}
	retakes retakes // under turn

	mu   sync.Mutex
	gaps []gap
	lost bool // some gap is on an expected disk
}

// A gap is a check that had to go without some disks.
type gap struct {
	disks   []array.DiskID
	segment bool // otherwise it is of the labels and the metadata
	again   func(context.Context) error
}

func newCoverage(ctx context.Context, v *Volume) *coverage {
	c := &coverage{volume: v, turn: make(chan struct{}, 1), retakes: retakes{}}
	c.retakes.await(ctx, v.Array, v.roster().lost().ids())
	c.expected = v.roster().where(func(d array.DiskStatus) bool {
		// An offline command opened its disks just now, for this job.
		return d.State == array.Online || d.State == array.Failed && !v.options.Background
	})
	return c
}

// check runs attempt until the disks stay in service throughout, and returns
// those that never did.
func (c *coverage) check(ctx context.Context, disks []array.DiskID, attempt func() error) (missed []array.DiskID, err error) {
	if !c.takeTurn(ctx) {
		return nil, ctx.Err()
	}
	<-c.turn
	if missed, err = c.try(disks, attempt); len(missed) == 0 {
		return nil, err
	}
	c.volume.rechecks.Add(1)
	defer c.volume.rechecks.Add(-1)
	if !c.takeTurn(ctx) {
		return nil, ctx.Err()
	}
	defer func() { <-c.turn }()
	for fruitless := 0; (err == nil || concernsOneSegment(err)) && c.retakes.await(ctx, c.volume.Array, missed) && fruitless < mostFruitless; {
		before := c.volume.Array.Pending()
		if missed, err = c.try(disks, attempt); slices.Equal(before, c.volume.Array.Pending()) {
			fruitless++
		}
	}
	if ctx.Err() != nil {
		err = ctx.Err()
	}
	return missed, err
}

func (c *coverage) takeTurn(ctx context.Context) bool {
	select {
	case c.turn <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

func (c *coverage) try(disks []array.DiskID, attempt func() error) (missed []array.DiskID, err error) {
	a := c.volume.Array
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
		c.gaps, c.lost = append(c.gaps, g), c.lost || slices.ContainsFunc(g.disks, c.expected.has)
	}
}

// complete reports whether the expected disks have missed no check so far.
func (c *coverage) complete() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return !c.lost
}

// fillGaps repeats the checks whose disks have come back since. No other check
// may be under way.
func (c *coverage) fillGaps(ctx context.Context) error {
	gaps := c.gaps
	c.gaps = nil
	for _, g := range gaps {
		if !slices.ContainsFunc(g.disks, c.volume.Array.Online) {
			c.add(g)
		} else if err := g.again(ctx); err != nil {
			return err
		}
	}
	return nil
}

// unchecked says, for each disk, what has no verdict. A disk that was absent
// from start to end is left out: the array is merely degraded.
func (c *coverage) unchecked() (sentences []string) {
	for _, d := range c.volume.roster() {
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
			parts = append(parts, "its part of "+count(segments, "segment"))
		}
		if len(parts) > 0 && (c.expected.has(d.ID) || d.State == array.Online) {
			sentences = append(sentences, fmt.Sprintf("%s did not stay in service, so %s could not be checked", nameDisk(d), strings.Join(parts, " and ")))
		}
	}
	if v := c.volume; !v.options.Background && len(v.roster().lost()) > 0 {
		for _, given := range v.Array.Ignored() {
			if errors.Is(given.Err, array.ErrSilent) {
				sentences = append(sentences, fmt.Sprintf("disk %q did not answer, so none of it could be checked", given.Path))
			}
		}
	}
	return sentences
}

// err is nil if nothing is unchecked.
func (c *coverage) err() error {
	if sentences := c.unchecked(); len(sentences) > 0 {
		return fmt.Errorf("%w: %s; try again when it is back, or replace it", errUnchecked, strings.Join(sentences, "; "))
	}
	return nil
}

func (r roster) ids() []array.DiskID {
	ids := make([]array.DiskID, len(r))
	for i, d := range r {
		ids[i] = d.ID
	}
	return ids
}
