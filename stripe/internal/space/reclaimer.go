package space

import (
	"errors"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/chunkpin"
)

// A Reclaimer decides what happens when space runs out. It alone retries, and it
// alone calls the cleaner. WithRoom is its rule for the store's own allocations;
// retry.go has those for the filesystem's operations and for jobs.
type Reclaimer struct {
	meta      *metadata.Store
	catalog   *catalog.Catalog
	allocator *Allocator
	pins      *chunkpin.Table

	cleaner atomic.Pointer[func() bool]
	// Held by the one user's write that is making room, across commits and cleaning.
	// Upkeep never takes it.
	reclaiming chan struct{}

	admissions atomic.Int64 // operations that may go ahead before free space is counted again
	paddings   atomic.Int64 // of open stripes that a commit had no room to carry
}

// NewReclaimer returns a Reclaimer with no cleaner.
func NewReclaimer(a *Allocator, pins *chunkpin.Table) *Reclaimer {
	return &Reclaimer{meta: a.meta, catalog: a.catalog, allocator: a, pins: pins, reclaiming: make(chan struct{}, 1)}
}

// SetCleaner names the function that empties a segment, and reports whether it did.
func (r *Reclaimer) SetCleaner(clean func() bool) { r.cleaner.Store(&clean) }

// NotePadding tells that a commit has spent space on padding a stripe.
func (r *Reclaimer) NotePadding() { r.paddings.Add(1) }

// WatchPadding returns a test of whether commits have padded over so many stripes since.
// Each may waste all that the cleaning before it won, so a loop that cleans until it
// has room might otherwise never end.
func (r *Reclaimer) WatchPadding(most int64) (wasteful func() bool) {
	last := r.paddings.Load() + most
	return func() bool { return r.paddings.Load() > last }
}

// WithRoom runs attempt until it stops failing with ErrNoSpace. Between attempts
// it frees dead segments, then has the cleaner empty more, and at last shrinks the
// metadata. The caller must hold no transaction and no pin.
func (r *Reclaimer) WithRoom(why Purpose, attempt func() error) error {
	if err := attempt(); !errors.Is(err, ErrNoSpace) {
		return err
	}
	// The cleaner's own writes come here too, so only users' writes may call it.
	var clean *func() bool
	if why == ForUsers {
		clean = r.cleaner.Load()
		r.reclaiming <- struct{}{}
		defer func() { <-r.reclaiming }()
		r.sealRuns()
	}
	const mostPaddings = 4
	for again, wasteful := true, r.WatchPadding(mostPaddings); ; {
		if err := r.CollectFreed(); err != nil {
			return err
		}
		if err := attempt(); !errors.Is(err, ErrNoSpace) {
			return err
		}
		if !again || clean == nil || wasteful() {
			break
		}
		again = (*clean)()
	}
	if err := r.meta.Shrink(); err != nil && !errors.Is(err, array.ErrNoSpace) {
		return err
	}
	return attempt()
}

// sealRuns ends the open segments of growing files, so that the cleaner can win
// their room. Those of the write's own profile have been filled by now.
func (r *Reclaimer) sealRuns() {
	for _, f := range r.catalog.Writers() {
		if f.ForRuns.Load() && r.meta.Err() == nil {
			f.Seal()
			r.meta.Touch()
		}
	}
}

// CollectFreed makes the chunks of dead segments free to allocate.
func (r *Reclaimer) CollectFreed() error {
	if err := r.catalog.SealDead(); err != nil {
		return err
	}
	// A dead segment that is still active takes two commits: one to make it
	// durable, and one to free it.
	for range 2 {
		if r.catalog.AnyEmptied() {
			r.meta.Touch()
		}
		if err := r.meta.Commit(); err != nil {
			return err
		}
	}
	r.pins.Await()
	return nil
}

// largestOperation bounds the metadata that one admitted operation adds.
const largestOperation = 128 << 10

// Admit reports whether there is room for an operation that adds metadata.
// Counting free space is slow, so one count admits as many as are sure to fit.
func (r *Reclaimer) Admit() error {
	if r.admissions.Add(-1) >= 0 {
		return nil
	}
	return r.WithRoom(ForUsers, func() error {
		slack := r.allocator.metadataSlack()
		if slack < 0 {
			return ErrNoSpace
		}
		r.admissions.Store(min(256, slack*r.meta.Margin()/largestOperation))
		return nil
	})
}
