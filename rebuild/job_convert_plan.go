package rebuild

import (
	"context"
	"fmt"
	"syscall"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/capacity"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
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

// A conversion is the bytes that are not under their files' profiles.
type conversion struct {
	ConvertPlan
	stored  map[stripe.SegmentID]*stores.Profile
	files   map[uint64]bool // those with such bytes; nil stands for the whole array
	bytes   map[stripe.SegmentID]int64
	wanted  map[stripe.SegmentID]*stores.Profile // the bulkiest profile that its files ask for
	tasks   []sweep.Task
	refusal error // why the result would not fit
	// balanced is set if the pass ran out of room, and made some.
	balanced bool
}

// estimate prices a conversion and the balancing that follows it.
func (cv *converter) estimate(ctx context.Context, ino uint64) (ConvertPlan, error) {
	c, err := cv.plan(ctx, ino)
	if err != nil {
		return ConvertPlan{}, err
	}
	plan := c.ConvertPlan
	moves, err := cv.balancer.plan(ctx)
	for _, s := range moves {
		if c.bytes[s.task.ID()] == 0 {
			plan.BalanceBytes += s.task.Bytes
		}
	}
	return plan, err
}

func (cv *converter) plan(ctx context.Context, top uint64) (*conversion, error) {
	inode, err := topInode(cv.Stores, top)
	if err != nil {
		return nil, err
	}
	c := &conversion{stored: map[stripe.SegmentID]*stores.Profile{}, bytes: map[stripe.SegmentID]int64{}, wanted: map[stripe.SegmentID]*stores.Profile{}}
	if top != metadata.RootIno {
		c.files = map[uint64]bool{}
	}
	if err := cv.EachSegment(ctx, func(seg stripe.Segment) { c.stored[seg.ID] = cv.Profile(seg.Profile) }); err != nil {
		return nil, err
	}
	if inode.IsDir() {
		err = tree.Walk(ctx, cv.Meta, top, func(n tree.Name) error {
			if n.Type != syscall.S_IFREG || c.files[n.Ino] {
				return nil
			}
			return cv.addFile(c, n.Ino)
		})
	} else {
		err = cv.addFile(c, top)
	}
	if err != nil {
		return nil, err
	}
	return c, cv.price(ctx, c)
}

// addFile adds the file's extents that lie under another profile than its own.
func (cv *converter) addFile(c *conversion, ino uint64) error {
	const extentsPerLock = 1024
	for from, more := int64(0), true; more; {
		more = false
		if err := cv.Meta.Read(func(tx *metadata.Tx) error {
			inode, err := tx.Inode(ino)
			if err != nil {
				return nil
			}
			target, seen := cv.Profile(stripe.ProfileID(inode.Profile)), 0
			cv.Stripes.Extents(tx, ino, from, func(e stripe.Extent) bool {
				if stored := c.stored[e.Segment]; stored != nil && stored.Family != target.Family {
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

func (c *conversion) add(ino uint64, e stripe.Extent, target *stores.Profile) {
	if c.files != nil {
		c.files[ino] = true
	}
	c.bytes[e.Segment] += e.Length
	if other := c.wanted[e.Segment]; other == nil || target.Overhead() > other.Overhead() {
		c.wanted[e.Segment] = target
	}
}

// price works out the I/O and the space, and whether they can be had.
func (cv *converter) price(ctx context.Context, c *conversion) error {
	after, metadataChunks, err := capacity.CurrentLoad(ctx, cv.Stores)
	if err != nil {
		return err
	}
	disks := cv.Disks().Usable()
	before := capacity.Shortfall(cv.Stores, after, metadataChunks, disks)
	err = cv.EachSegment(ctx, func(seg stripe.Segment) {
		bytes, from, to := min(c.bytes[seg.ID], seg.Live), cv.Profile(seg.Profile), c.wanted[seg.ID]
		if bytes == 0 {
			return
		}
		t := sweep.TaskFor(seg, bytes)
		// What frees space goes first.
		if to.Overhead() > from.Overhead() {
			t.Priority = 1
		}
		c.tasks = append(c.tasks, t)
		after[from] -= bytes
		after[to] += bytes
		c.ReadBytes += bytes
		c.WrittenBytes += int64(float64(bytes) * to.Overhead())
		c.RawChange += int64(float64(bytes) * (to.Overhead() - from.Overhead()))
	})
	for _, to := range c.wanted {
		if to.Code.Disks() > len(disks) {
			c.refusal = fmt.Errorf("%w to convert: %s needs %d disks, and %d are in service", ErrNoRoom, to.Code.Name(), to.Code.Disks(), len(disks))
		}
	}
	if short := capacity.Shortfall(cv.Stores, after, metadataChunks, disks); c.refusal == nil && short > before {
		c.refusal = fmt.Errorf("%w to convert: the disks lack %s; add a disk, delete files, or convert less", ErrNoRoom, cv.ChunksAsText(short))
	}
	_, free := disks.Chunks()
	c.Segments, c.RawFree, c.Fits = len(c.tasks), free*cv.Array.ChunkSize(), c.refusal == nil
	return err
}
