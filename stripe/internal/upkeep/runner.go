// Package upkeep scrubs, restores, relocates and re-encodes single segments.
package upkeep

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/keylock"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/appender"
	"github.com/ecfs/ecfs/stripe/internal/budget"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/chunkpin"
	"github.com/ecfs/ecfs/stripe/internal/damage"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/gather"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
	"github.com/ecfs/ecfs/stripe/internal/space"
)

// Parts are the parts of the store that a Runner uses.
type Parts struct {
	Array     *array.Array
	Meta      *metadata.Store
	Log       *slog.Logger
	Memory    *budget.Budget
	Pins      *chunkpin.Table
	Damage    *damage.List
	Catalog   *catalog.Catalog
	Monitor   *catalog.Monitor
	Mapper    *extent.Mapper
	Allocator *space.Allocator
	Copies    *space.CopyKeeper
	Appender  *appender.Appender
	Engine    *gather.Engine
}

// A Runner carries out upkeep, with one operation on a segment at a time.
type Runner struct {
	Parts
	busy           keylock.Set[keys.SegmentID] // held for a whole operation, across I/O and commits
	repairs        repairLoad
	turns          turns
	startingWindow sync.Mutex // see startWindow
}

// NewRunner returns an idle Runner.
func NewRunner(parts Parts) *Runner { return &Runner{Parts: parts} }

// A pinnedSegment is a segment whose chunks cannot be reused while upkeep works on it.
type pinnedSegment struct {
	seg  *segment.Segment
	live []int // stripes
	pin  *chunkpin.Pin
}

// SealDurably seals a segment if it is open, and waits until it is durable.
func (u *Runner) SealDurably(ctx context.Context, id keys.SegmentID) error {
	if err := u.Monitor.Writable(); err != nil {
		return err
	}
	for pause := time.Duration(0); ; pause = time.Millisecond {
		f := u.Catalog.ActiveWriter(id)
		if f == nil {
			return nil
		}
		// If one commit was not enough, a write to it has yet to be mapped. Give that time.
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
		f.Seal()
		u.Meta.Touch()
		if err := u.Meta.Commit(); err != nil {
			return err
		}
	}
}

// withPinned runs work while the segment's chunks cannot be reused.
func (u *Runner) withPinned(id keys.SegmentID, work func(pinnedSegment) error) error {
	var v pinnedSegment
	err := u.Meta.Read(func(tx *metadata.Tx) error {
		if v.seg = u.Catalog.Peek(tx, id); v.seg == nil {
			return segment.ErrGone
		}
		v.live = catalog.LiveStripes(tx, v.seg)
		v.pin = u.Pins.Acquire() // last, as a restart would leak it
		return nil
	})
	if v.pin != nil {
		defer v.pin.Unref()
	}
	if err != nil {
		return err
	}
	return work(v)
}

// modify runs upkeep that changes a segment, once that is sealed and durable. A
// segment that has been freed needs none.
func (u *Runner) modify(ctx context.Context, id keys.SegmentID, work func() error) error {
	done, err := u.busy.Lock(ctx, id)
	if err != nil {
		return err
	}
	defer done()
	if err = u.SealDurably(ctx, id); err == nil {
		err = work()
	}
	if errors.Is(err, segment.ErrGone) {
		return nil
	}
	return err
}
