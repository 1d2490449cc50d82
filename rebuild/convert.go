package rebuild

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"syscall"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/tree"
	"github.com/ecfs/ecfs/stripe"
)

// A ConvertPlan is what Convert would take. Bytes that files share are counted
// for each file, up to the size of their segment.
type ConvertPlan struct {
	Segments     int   `json:"segments"`
	ReadBytes    int64 `json:"read_bytes"`
	WrittenBytes int64 `json:"written_bytes"`
	RawChange    int64 `json:"raw_change"` // disk space taken in the end; negative if freed
	RawFree      int64 `json:"raw_free"`
	BalanceBytes int64 `json:"balance_bytes"` // to move, as the disks are now, to even them out
	Fits         bool  `json:"fits"`
}

// PlanConvert tells what Convert would do, and changes nothing.
func (v *Volume) PlanConvert(ctx context.Context, ino uint64) (ConvertPlan, error) {
	c, err := v.planConversion(ctx, ino)
	if err != nil {
		return ConvertPlan{}, err
	}
	plan := c.ConvertPlan
	shifts, err := v.planBalance(ctx)
	for _, s := range shifts {
		if c.bytes[s.task.id()] == 0 {
			plan.BalanceBytes += s.task.bytes
		}
	}
	return plan, err
}

// Convert rewrites the file, or all files beneath the directory, to the profile
// that each has now, and then evens out the disks. The files stay in use. It
// fails with ErrNoRoom, having changed nothing, if the result would not fit.
func (v *Volume) Convert(ctx context.Context, ino uint64, progress func(Progress)) (Report, error) {
	if _, err := v.top(ino); err != nil {
		return Report{}, err
	}
	return v.perform(ctx, JobConvert, ino, progress)
}

func (v *Volume) top(ino uint64) (inode metadata.Inode, err error) {
	err = v.Meta.View(func(tx *metadata.Tx) (err error) {
		inode, err = tx.Inode(ino)
		return err
	})
	if err != nil {
		err = fmt.Errorf("inode %d cannot be converted: %w", ino, err)
	}
	return inode, err
}

// A conversion is the bytes that are not under their files' profiles.
type conversion struct {
	ConvertPlan
	stored  map[stripe.SegmentID]*shape
	files   map[uint64]bool // nil for all
	bytes   map[stripe.SegmentID]int64
	wanted  map[stripe.SegmentID]*shape // the bulkiest profile that its files ask for
	tasks   []task
	refusal error
	// balanced is set if the pass ran out of room, and made some.
	balanced bool
}

func (v *Volume) planConversion(ctx context.Context, top uint64) (*conversion, error) {
	inode, err := v.top(top)
	if err != nil {
		return nil, err
	}
	c := &conversion{stored: map[stripe.SegmentID]*shape{}, bytes: map[stripe.SegmentID]int64{}, wanted: map[stripe.SegmentID]*shape{}}
	if top != metadata.RootIno {
		c.files = map[uint64]bool{}
	}
	if err := v.eachSegment(ctx, func(seg stripe.Segment) { c.stored[seg.ID] = v.shape(seg.Profile) }); err != nil {
		return nil, err
	}
	if inode.IsDir() {
		err = tree.Walk(ctx, v.Meta, top, func(n tree.Name) error {
			if n.Type != syscall.S_IFREG || c.files[n.Ino] {
				return nil
			}
			return v.surveyFile(c, n.Ino)
		})
	} else {
		err = v.surveyFile(c, top)
	}
	if err != nil {
		return nil, err
	}
	return c, v.priceConversion(ctx, c)
}

// surveyFile adds the file's extents that lie under another profile than its own.
func (v *Volume) surveyFile(c *conversion, ino uint64) error {
	const extentsPerLock = 1024
	for from, more := int64(0), true; more; {
		more = false
		if err := v.Meta.View(func(tx *metadata.Tx) error {
			inode, err := tx.Inode(ino)
			if err != nil {
				return nil
			}
			target, seen := v.shape(stripe.ProfileID(inode.Profile)), 0
			v.Stripes.Extents(tx, ino, from, func(e stripe.Extent) bool {
				if stored := c.stored[e.Segment]; stored != nil && stored.family != target.family {
					c.add(ino, e, target)
				}
				seen++
				from, more = e.FileOffset+e.Length, seen == extentsPerLock
				return !more
			})
			return nil
		}); err != nil {
			return err
		}
	}
	return nil
}

func (c *conversion) add(ino uint64, e stripe.Extent, target *shape) {
	if c.files != nil {
		c.files[ino] = true
	}
	c.bytes[e.Segment] += e.Length
	if other := c.wanted[e.Segment]; other == nil || target.overhead() > other.overhead() {
		c.wanted[e.Segment] = target
	}
}

// overhead is the disk bytes for each byte of data.
func (s *shape) overhead() float64 { return float64(s.code.Cells()) / float64(s.code.DataCells()) }

// priceConversion works out the I/O and the space, and whether they can be had.
func (v *Volume) priceConversion(ctx context.Context, c *conversion) error {
	after, metadataChunks, err := v.currentLoad(ctx)
	if err != nil {
		return err
	}
	disks := v.roster().usable()
	before := v.shortfall(after, metadataChunks, disks)
	err = v.eachSegment(ctx, func(seg stripe.Segment) {
		bytes, from, to := min(c.bytes[seg.ID], seg.Live), v.shape(seg.Profile), c.wanted[seg.ID]
		if bytes == 0 {
			return
		}
		t := taskFor(seg, bytes)
		// What frees space goes first.
		if to.overhead() > from.overhead() {
			t.spare = 1
		}
		c.tasks = append(c.tasks, t)
		after[from] -= bytes
		after[to] += bytes
		c.ReadBytes += bytes
		c.WrittenBytes += int64(float64(bytes) * to.overhead())
		c.RawChange += int64(float64(bytes) * (to.overhead() - from.overhead()))
	})
	for _, to := range c.wanted {
		if to.code.Disks() > len(disks) {
			c.refusal = fmt.Errorf("%w to convert: %s needs %d disks, and %d are in service", ErrNoRoom, to.code.Name(), to.code.Disks(), len(disks))
		}
	}
	if short := v.shortfall(after, metadataChunks, disks); c.refusal == nil && short > before {
		c.refusal = fmt.Errorf("%w to convert: the disks lack %s; add a disk, delete files, or convert less", ErrNoRoom, v.chunksAsText(short))
	}
	_, free := disks.chunks()
	c.Segments, c.RawFree, c.Fits = len(c.tasks), free*v.Array.ChunkSize(), c.refusal == nil
	return err
}

func (v *Volume) runConvert(ctx context.Context, j *jobs.Job) error {
	// The cleaner may move bytes from a segment before its turn, and a full
	// disk may hold a pass up, so passes repeat while they get somewhere.
	for remaining := int64(math.MaxInt64); ; {
		if err := v.Stripes.SealOpen(); err != nil {
			return err
		}
		c, err := v.planConversion(ctx, j.Progress().Target)
		switch {
		case errors.Is(err, metadata.ErrNoRecord):
			note(j, "what was to be converted has been deleted")
			return nil
		case err != nil:
			return err
		case c.refusal != nil:
			return c.refusal
		case c.ReadBytes == 0 || c.ReadBytes >= remaining:
			return v.finishConversion(ctx, j, c)
		}
		if err := v.convertPass(ctx, j, c); err != nil {
			return err
		}
		if !c.balanced {
			remaining = c.ReadBytes
		}
	}
}

func (v *Volume) convertPass(ctx context.Context, j *jobs.Job, c *conversion) error {
	width := 1
	if v.roomForSegments(0, 8) {
		width = 2
	}
	var cramped atomic.Bool
	err := v.sweep(ctx, j, sweep{
		tasks: c.tasks, width: width, stale: cramped.Load,
		work: func(ctx context.Context, seg stripe.Segment) error {
			stored := v.shape(seg.Profile)
			v.moves.Add(1)
			report, err := v.Stripes.Relocate(ctx, seg.ID, func(tx *metadata.Tx, ino uint64) (stripe.ProfileID, bool) {
				inode, err := tx.Inode(ino)
				target := stripe.ProfileID(inode.Profile)
				return target, err == nil && (c.files == nil || c.files[ino]) && v.shape(target).family != stored.family
			})
			v.account(j, report)
			return err
		},
		skipped: func(_ stripe.SegmentID, why error) { cramped.CompareAndSwap(false, lacksRoom(why)) },
	})
	if err != nil || !cramped.Load() {
		return err
	}
	// The free space lies on too few disks, as when a full array has just grown.
	before := j.Outcome().Totals().Segments
	if err := v.balance(ctx, j); err != nil {
		return err
	}
	if j.Outcome().Totals().Segments == before {
		return fmt.Errorf("%w to finish converting; what was converted stays so. Add a disk or delete files, and convert again", ErrNoRoom)
	}
	c.balanced = true
	return nil
}

func (v *Volume) finishConversion(ctx context.Context, j *jobs.Job, c *conversion) error {
	if err := v.balance(ctx, j); err != nil {
		return err
	}
	// Metadata may have been short of disks, or of domains, when it was written.
	if !v.Meta.Whole() || v.roster().hasDomains() {
		if err := v.Meta.Checkpoint(); err != nil {
			return err
		}
	}
	if c.ReadBytes == 0 {
		return nil
	}
	note(j, "%s could not be converted: they are damaged, or shared with files of another profile", count(c.ReadBytes, "byte"))
	return v.dataLost(ctx)
}
