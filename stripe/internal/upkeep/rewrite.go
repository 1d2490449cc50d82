package upkeep

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/appender"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/fileread"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
	"github.com/ecfs/ecfs/stripe/internal/space"
)

// ErrLessSafe means that bytes were not moved, because their copy lacks a disk that they have.
var ErrLessSafe = errors.New("the rewritten bytes would survive fewer lost disks; bring back or rebuild the absent ones first")

// A Rewriter is the cleaner's move, taken in a file's order and from any number of
// segments. It needs neither to seal nor to lock them: stored bytes never change,
// and it remaps only the extents that still name them.
type Rewriter struct {
	*Runner
	Reader *fileread.Reader
}

// A rewrittenExtent is an extent and its copy.
type rewrittenExtent struct {
	extent.Extent
	from    *segment.Segment
	written appender.Written
}

// Room is how many bytes of a profile can be rewritten without cleaning.
func (w Rewriter) Room(p *segment.Profile) int64 {
	sets := w.Allocator.SetsFor(p, space.ForConverting)
	if sets < 0 {
		// The cleaner has taken its reserve, and needs the open segment to give it back.
		return 0
	}
	room := sets * p.SegmentBytes
	if f := w.Appender.RelocationWriter(p); f != nil {
		room += f.Room()
	}
	return room
}

// Move copies extents of a file, which are in its order, and points all their owners
// at the copies. It skips those that have changed, and moves none if one cannot be read.
func (w Rewriter) Move(ino uint64, extents []extent.Extent) (report Report, err error) {
	copies, reading, data, err := w.read(ino, extents)
	if reading == nil {
		return report, err
	}
	defer reading.Release()
	for _, g := range reading.Gathers() {
		report.absorb(w.Array, g)
	}
	if err != nil {
		return report, err
	}
	stored := 0
	for ; stored < len(copies); stored++ {
		c := &copies[stored]
		if data, err = w.write(copies, stored, data); err != nil {
			break
		}
		report.WrittenBytes += c.Length * c.from.Profile.DiskBytes() / c.from.Profile.StripeBytes
	}
	err = cmp.Or(w.remap(copies[:stored]), err)
	for _, c := range copies {
		w.Appender.Abandon(c.written)
	}
	return report, err
}

// read gives back its pin and its share of memory before it returns, as Relocator.Read does.
func (w Rewriter) read(ino uint64, extents []extent.Extent) (copies []rewrittenExtent, r *fileread.Reading, data [][]byte, err error) {
	size := w.StepBytes()
	w.Memory.TakeUpkeep(size)
	defer w.Memory.GiveUpkeep(size)
	err = w.Meta.View(func(tx *metadata.Tx) error {
		r = w.Reader.ForUpkeep()
		for _, e := range extents {
			// The blocks of bytes that have died may mean nothing any more.
			now, ok := extent.Floor(tx, ino, e.FileOffset)
			if seg := w.Catalog.Lookup(tx, e.Segment); ok && seg != nil && now.Clip(e.FileOffset, e.End()) == e {
				copies = append(copies, rewrittenExtent{Extent: e, from: seg})
				r.Add(seg, e.Stored())
			}
		}
		return nil
	})
	if err == nil {
		data, err = r.Slices()
	}
	return copies, r, data, err
}

// write appends one of the copies, whose bytes start data, and returns the rest of data.
func (w Rewriter) write(copies []rewrittenExtent, i int, data [][]byte) ([][]byte, error) {
	c := &copies[i]
	to, err := w.Catalog.ForWriting(c.from.Profile.ID)
	if err != nil {
		return nil, err
	}
	alignment := int64(1)
	if i == 0 || copies[i-1].End() != c.FileOffset {
		last := i
		for last+1 < len(copies) && copies[last].End() == copies[last+1].FileOffset {
			last++
		}
		alignment = w.alignment(to, copies[last].End()-c.FileOffset, c.FileOffset)
	}
	for left := c.Length; left > 0; {
		if w.Allocator.SetsFor(to, space.ForConverting) < 0 {
			return nil, space.ErrNoSpace
		}
		n := min(left, int64(len(data[0])))
		if err := w.Appender.Append(&c.written, to, space.ForConverting, data[0][:n], alignment, c.FileOffset); err != nil {
			return nil, err
		}
		if left, data[0] = left-n, data[0][n:]; len(data[0]) == 0 {
			data = data[1:]
		}
	}
	return data, nil
}

// alignment keeps a long run's blocks whole, for under a sixty-fourth in padding. A
// full array gets none, so that a step takes no more than the room that it was given.
func (w Rewriter) alignment(to *segment.Profile, length, fileOffset int64) int64 {
	if length < 64*segment.BlockSize || w.Room(to) < length+int64(to.Cell) {
		return 1
	}
	return max(segment.BlockSize, to.Alignment(length, fileOffset, 64))
}

// remap takes one transaction for each segment that bytes came from.
func (w Rewriter) remap(copies []rewrittenExtent) error {
	bySegment := map[keys.SegmentID][]rewrittenExtent{}
	for _, c := range copies {
		bySegment[c.Segment] = append(bySegment[c.Segment], c)
	}
	for _, id := range slices.Sorted(maps.Keys(bySegment)) {
		if err := w.Meta.Update(func(tx *metadata.Tx) error { return w.remapSegment(tx, bySegment[id]) }); err != nil {
			return err
		}
	}
	return nil
}

func (w Rewriter) remapSegment(tx *metadata.Tx, copies []rewrittenExtent) error {
	spare := func(seg *segment.Segment) int { return seg.Profile.Spare(seg.Unusable(w.Array)) }
	from := w.Catalog.Lookup(tx, copies[0].Segment)
	if from == nil {
		return nil
	}
	slices.SortFunc(copies, func(a, b rewrittenExtent) int { return cmp.Compare(a.Offset, b.Offset) })
	var relocations []extent.Relocation
	var checked keys.SegmentID
	for _, c := range copies {
		// A clone made since the extents were listed may have had the same bytes copied twice.
		if len(relocations) > 0 && c.Offset < relocations[len(relocations)-1].Old.To {
			continue
		}
		for _, run := range c.written.StoredRuns() {
			if run.Segment != checked && spare(w.Catalog.Lookup(tx, run.Segment)) < spare(from) {
				return ErrLessSafe
			}
			checked = run.Segment
		}
		relocations = appendRelocations(relocations, c.Offset, c.written)
	}
	w.Mapper.Remap(tx, from.ID, relocations, func(uint64, int) bool { return true })
	return nil
}
