package stripe

import (
	"fmt"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/appender"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/chunkpin"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
	"github.com/ecfs/ecfs/stripe/internal/space"
)

// committer is the store's part in a commit. Committed metadata names only bytes
// that are durable: full stripes are written and flushed first, and the open
// stripe is kept in the commit itself. The metadata store runs one commit at a
// time, which is all that guards this state.
type committer struct {
	array     *array.Array
	meta      *metadata.Store
	catalog   *catalog.Catalog
	monitor   *catalog.Monitor
	allocator *space.Allocator
	reclaimer *space.Reclaimer
	copies    *space.CopyKeeper
	pins      *chunkpin.Table
	runs      *appender.Runs

	stagings []segment.Staging
	cut      catalog.Cut
	lost     keys.SegmentID // one that is in use, and that too few disks have taken

	summarizing bool // another commit would build more of the summary
}

// Stage records every active segment as it stands, and sends what it holds.
func (c *committer) Stage(tx *metadata.Tx) {
	c.stagings = nil
	var carried int64
	for _, f := range c.catalog.Writers() {
		c.catalog.Summary.Changing(tx, f.Seg.ID)
		st := f.Stage(tx, func(bytes int64) bool { return c.allocator.CanCarry(carried + bytes) })
		carried += st.Carried
		if st.Padded {
			c.reclaimer.NotePadding()
		}
		undecodable := st.Missing > 0 && f.Seg.Profile.Spare(f.Seg.Unusable(c.array)) < 0
		if undecodable && (f.Unmapped.Load() > 0 || extent.Referenced(tx, f.Seg.ID)) {
			c.lost = f.Seg.ID
		}
		c.catalog.NoteStaged(tx, st)
		c.stagings = append(c.stagings, st)
	}
	c.catalog.StageFrees(tx, &c.cut)
	c.summarizing = c.catalog.Summary.Stage(tx, func() bool { return c.allocator.Plentiful(c.catalog.Profiles.Get(0), 0) })
}

// Flush makes the staged stripes durable. If a disk left meanwhile, the commit
// must be staged again, to say which chunks it missed.
func (c *committer) Flush() (again bool, err error) {
	for _, st := range c.stagings {
		for _, writes := range st.Writes {
			<-writes.Done
		}
	}
	c.array.FlushWritten()
	for _, st := range c.stagings {
		again = again || int64(len(st.Writer.Seg.Unusable(c.array))) > st.Missing
	}
	if err = c.monitor.Tolerable(); err == nil && c.lost != 0 && !c.monitor.LossesAccepted() {
		err = fmt.Errorf("%w: too few of them took the writes to segment %d", ErrBeyondTolerance, c.lost)
	}
	return again, err
}

// Tolerable reports whether the array may go on with the disks that it has.
func (c *committer) Tolerable() error { return c.monitor.Tolerable() }

// Committed frees the chunks of dead segments, and ends the writing of sealed ones.
func (c *committer) Committed() {
	c.pins.Retire(c.cut.Freed)
	c.runs.Committed()
	again := c.catalog.Committed(c.cut, c.stagings)
	if c.cut.Superseded > 0 {
		c.copies.Review()
	}
	c.stagings, c.cut, c.lost = nil, catalog.Cut{}, 0
	if again || c.summarizing {
		c.meta.Touch()
	}
}
