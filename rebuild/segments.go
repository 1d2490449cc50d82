package rebuild

import (
	"context"
	"slices"
	"sync"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/stripe"
)

// A shape is a profile with its sizes in this array's chunks.
type shape struct {
	profile  *placement.Profile
	code     *codes.Code
	geometry *placement.Geometry
	// family is equal for the two forms of a Fusion profile, and for no others.
	family       string
	msr          bool
	segmentBytes int64 // of data
	stripeColumn int64 // what one stripe puts in one chunk
}

func (v *Volume) shape(id stripe.ProfileID) *shape {
	p := v.Stripes.Profile(id)
	if p == nil {
		p = v.Stripes.Profile(0)
	}
	if known, ok := v.shapes.Load(p); ok {
		return known.(*shape)
	}
	code := p.Code()
	s := &shape{profile: p, code: code, geometry: p.Geometry(v.Array.ChunkSize()), stripeColumn: int64(code.Rows() * p.CellSize())}
	s.segmentBytes = int64(s.geometry.Stripes()) * int64(p.StripeBytes())
	if s.msr = isMSR(code); s.msr {
		p = p.Adapted()
	}
	encoded, _ := p.MarshalBinary()
	s.family = string(encoded)
	v.shapes.Store(s.profile, s)
	return s
}

// chunkBytes returns what a segment has written to each of its chunks.
func (v *Volume) chunkBytes(seg stripe.Segment) int64 {
	return int64(seg.Stripes) * v.shape(seg.Profile).stripeColumn
}

// spareWith returns the further losses that a segment would survive if just
// these disks were there.
func (v *Volume) spareWith(seg stripe.Segment, present func(array.DiskID) bool) int {
	s := v.shape(seg.Profile)
	spare := s.code.Tolerance()
	for turn := range s.geometry.Period() {
		var lost []int
		for i, slot := range seg.Slots {
			if slot.Missing || !present(slot.Chunk.Disk) {
				lost = append(lost, s.geometry.Column(turn, i))
			}
		}
		slices.Sort(lost)
		spare = min(spare, s.code.Spare(lost))
	}
	return spare
}

// whole reports whether every chunk of a segment is there and current.
func (v *Volume) whole(seg stripe.Segment) bool {
	return !slices.ContainsFunc(seg.Slots, func(s stripe.Slot) bool { return s.Missing || !v.Array.Online(s.Chunk.Disk) })
}

// disksOf returns a segment's disks, each once, by ascending ID.
func disksOf(seg stripe.Segment) []array.DiskID {
	disks := make([]array.DiskID, len(seg.Slots))
	for i, slot := range seg.Slots {
		disks[i] = slot.Chunk.Disk
	}
	slices.Sort(disks)
	return slices.Compact(disks)
}

// slotsOn returns the slots that lie on a disk: several for Fusion's MSR form.
func slotsOn(seg stripe.Segment, disk array.DiskID) []int {
	var slots []int
	for i, slot := range seg.Slots {
		if slot.Chunk.Disk == disk {
			slots = append(slots, i)
		}
	}
	return slots
}

// position orders segments as they lie on the disks. Each disk is filled from
// its start, so a segment's chunks lie at like depths.
func position(seg stripe.Segment) jobs.Cursor {
	var sum uint64
	for _, slot := range seg.Slots {
		sum += uint64(slot.Chunk.Index)
	}
	return jobs.Cursor{sum / uint64(len(seg.Slots)), uint64(seg.ID)}
}

// eachSegment visits every segment, until ctx ends.
func (v *Volume) eachSegment(ctx context.Context, visit func(stripe.Segment)) error {
	err := v.Stripes.Segments(0, func(seg stripe.Segment) bool {
		visit(seg)
		return ctx.Err() == nil
	})
	if err != nil {
		return err
	}
	return ctx.Err()
}

func (v *Volume) segment(id stripe.SegmentID) (found stripe.Segment, ok bool) {
	_ = v.Stripes.Segments(id, func(seg stripe.Segment) bool {
		found, ok = seg, seg.ID == id
		return false
	})
	return found, ok
}

// claims keeps a segment from changing between a decision and its execution.
type claims struct {
	mu   sync.Mutex
	held map[stripe.SegmentID]chan struct{}
}

func (c *claims) take(ctx context.Context, id stripe.SegmentID) (release func(), err error) {
	for {
		c.mu.Lock()
		released, taken := c.held[id]
		if !taken {
			if c.held == nil {
				c.held = map[stripe.SegmentID]chan struct{}{}
			}
			released = make(chan struct{})
			c.held[id] = released
		}
		c.mu.Unlock()
		if !taken {
			return func() {
				c.mu.Lock()
				defer c.mu.Unlock()
				delete(c.held, id)
				close(released)
			}, nil
		}
		select {
		case <-released:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// withSegment runs work on the segment as it is now, unless no file uses it
// any more. The work must not call reclaim, which takes claims itself.
func (v *Volume) withSegment(ctx context.Context, id stripe.SegmentID, work func(stripe.Segment) error) error {
	release, err := v.claims.take(ctx, id)
	if err != nil {
		return err
	}
	defer release()
	if seg, ok := v.segment(id); ok && seg.Live > 0 {
		return work(seg)
	}
	return nil
}
