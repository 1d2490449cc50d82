package space

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/nospace"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// ErrNoSpace is how the store says that it is full. It wraps array.ErrNoSpace.
var ErrNoSpace = nospace.ErrFull

// An Allocator hands out the chunks of new segments, short of the reserve. It has
// no state: the array counts free chunks, and the catalog what is stored.
type Allocator struct {
	array   *array.Array
	meta    *metadata.Store
	catalog *catalog.Catalog
}

// NewAllocator returns an Allocator of a's chunks.
func NewAllocator(a *array.Array, m *metadata.Store, c *catalog.Catalog) *Allocator {
	return &Allocator{array: a, meta: m, catalog: c}
}

// Allocate takes the chunks of a new segment.
func (a *Allocator) Allocate(p *segment.Profile, why Purpose) (segment.Record, error) {
	keep, keepWidth := a.reserve(p, why)
	groups := p.Code.Groups()
	byRisk := groups != nil && p.Pinned()
	chunks, err := a.array.Allocate(array.Want{
		Count: p.Columns, AllowAbsent: true, Keep: keep, KeepWidth: keepWidth, Tolerance: p.Code.Tolerance(), ByRisk: byRisk,
	})
	if errors.Is(err, array.ErrNoSpace) {
		return segment.Record{}, ErrNoSpace
	} else if err != nil {
		return segment.Record{}, err
	}
	r := segment.Record{Profile: p.ID, Slots: make([]segment.SlotRecord, p.Columns)}
	var lost []int
	for i, column := range columnsByCare(p.Columns, groups) {
		absent := !a.array.Online(chunks[i].Disk)
		r.Slots[column] = segment.SlotRecord{Chunk: chunks[i], Missing: absent, Origin: column, Holds: segment.RingOfTables(column, p)}
		if absent {
			lost = append(lost, column)
		}
	}
	if p.Spare(lost) < 0 {
		a.array.Release(chunks...)
		return segment.Record{}, fmt.Errorf("too few disks with free space are left for %s: %w", p.Code.Name(), ErrNoSpace)
	}
	return r, nil
}

// columnsByCare lists the columns, those that are cheapest to repair first: the
// members of the code's local groups. They get the disks that are likeliest to fail.
func columnsByCare(columns int, groups [][]int) []int {
	order := slices.Concat(groups...)
	for column := range columns {
		if !slices.Contains(order, column) {
			order = append(order, column)
		}
	}
	return order
}

// widestStored is the most disks that a stored segment lies on.
func (a *Allocator) widestStored() (width int) {
	for _, p := range a.catalog.Profiles.All() {
		if p.Segments.Load() > 0 {
			width = max(width, p.Code.Disks())
		}
	}
	return width
}

// Scarce reports whether users can open no more segments of a profile.
func (a *Allocator) Scarce(p *segment.Profile) bool {
	keep, width := a.reserve(p, ForUsers)
	return a.array.Fit(width) <= keep
}

// Plentiful reports whether users can open well over so many more segments of a profile.
func (a *Allocator) Plentiful(p *segment.Profile, segments int) bool {
	keep, width := a.reserve(p, ForUsers)
	return a.array.Fit(width)-keep > 2*int64(segments)+4
}

// InDebt reports whether upkeep has taken chunks from the reserve, and not yet
// given them back.
func (a *Allocator) InDebt(p *segment.Profile) bool {
	keep, width := a.reserve(p, ForUsers)
	return a.array.Fit(width) < keep
}

// metadataSlack is the sets that metadata can take beyond its reserve, and still
// leave the cleaner a segment. Data runs out earlier than this, so the last bytes
// written can still get their extents and names.
func (a *Allocator) metadataSlack() int64 {
	sets, copies := a.meta.Reserve()
	return a.array.Fit(copies) - sets - int64(max(1, (a.widestStored()+copies-1)/copies))
}

// CanCarry reports whether a commit has room for so many bytes of open stripes.
func (a *Allocator) CanCarry(bytes int64) bool {
	// A byte takes room in the journal, in two checkpoints, and in the reserve for commits.
	const cost = 5
	excess := bytes - a.meta.Margin()
	return excess <= 0 || cost*excess <= a.metadataSlack()*a.array.ChunkSize()
}

// Totals are counted in bytes of files.
type Totals struct {
	Total     int64
	Used      int64
	Available int64 // includes what the cleaner can win back
}

// Space tells how much is stored, and how much more would fit under a profile.
func (a *Allocator) Space(id keys.ProfileID) Totals {
	p := a.catalog.Profiles.Get(id)
	if p == nil {
		p = a.catalog.Profiles.Get(0)
	}
	var space Totals
	var deadChunks float64
	for _, each := range a.catalog.Profiles.All() {
		live := each.Live.Load()
		space.Used += live
		deadChunks += (float64(each.Segments.Load()) - float64(live)/float64(each.SegmentBytes)) * float64(each.Columns)
	}
	keep, width := a.reserve(p, ForUsers)
	columns := float64(p.Columns)
	segments := float64(a.array.Fit(p.Columns)) - float64(keep)*float64(width)/columns + deadChunks/columns
	space.Available = max(0, int64(segments*float64(p.SegmentBytes)))
	space.Total = space.Used + space.Available
	return space
}
