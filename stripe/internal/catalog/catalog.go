// Package catalog keeps the set of segments and profiles, from mounting to freeing,
// and judges how many disks they may lose.
package catalog

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/summary"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/budget"
	"github.com/ecfs/ecfs/stripe/internal/damage"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A Catalog knows which segments and profiles exist. Sealed segments are records
// in the metadata store, decoded on demand; those being written are in memory.
type Catalog struct {
	array  *array.Array
	meta   *metadata.Store
	memory *budget.Budget
	log    *slog.Logger
	damage *damage.List

	Profiles ProfileTable
	Summary  *Summarizer

	cache segmentCache

	// These change only while the metadata store's lock is held alone.
	freeing  []array.Chunk // given up since the last commit was cut
	rejected map[keys.SegmentID]*rejection

	mu          sync.Mutex // guards the next four; nothing waits under it
	nextSegment keys.SegmentID
	active      map[keys.SegmentID]*segment.Writer // open, or sealed and not yet durable
	emptied     map[keys.SegmentID]struct{}        // may have no live byte left
	superseded  []*segment.Segment                 // replaced or deleted, but a crash would bring them back

	missingSlots atomic.Int64  // in the records of segments that are not active
	hadAbsence   atomic.Bool   // some disk has been absent, so records may name one that was since removed
	invalid      atomic.Int64  // records that cannot be decoded
	changes      atomic.Uint64 // of the set of segments and their chunks
}

// New returns an empty Catalog, which caches up to cacheBytes of checksums.
func New(a *array.Array, m *metadata.Store, memory *budget.Budget, cacheBytes int64, damage *damage.List, log *slog.Logger) *Catalog {
	c := &Catalog{
		array: a, meta: m, memory: memory, log: log, damage: damage,
		cache:       segmentCache{limit: cacheBytes, segments: map[keys.SegmentID]*segment.Segment{}},
		rejected:    map[keys.SegmentID]*rejection{},
		nextSegment: 1,
		active:      map[keys.SegmentID]*segment.Writer{},
		emptied:     map[keys.SegmentID]struct{}{},
	}
	c.Summary = &Summarizer{catalog: c, changed: map[keys.SegmentID]summary.Entry{}}
	return c
}

// Lookup finds a segment, or returns nil if it has no valid record.
func (c *Catalog) Lookup(tx *metadata.Tx, id keys.SegmentID) *segment.Segment {
	if seg := c.cache.get(id); seg != nil {
		return seg
	}
	seg := c.uncached(tx, id)
	if seg != nil {
		seg = c.cache.share(seg)
	}
	return seg
}

// Peek is Lookup without adding to the cache, so that a walk over many segments does
// not evict those that are being read.
func (c *Catalog) Peek(tx *metadata.Tx, id keys.SegmentID) *segment.Segment {
	if seg := c.cache.get(id); seg != nil {
		return seg
	}
	return c.uncached(tx, id)
}

func (c *Catalog) uncached(tx *metadata.Tx, id keys.SegmentID) *segment.Segment {
	if f := c.ActiveWriter(id); f != nil {
		return f.Seg
	}
	var key keys.Buffer
	value, ok := tx.Get(key.Segment(metadata.TableSegments, id))
	if !ok || c.rejected[id] != nil {
		return nil
	}
	r, p, err := c.parseRecord(value)
	if err != nil || !r.Sealed {
		return nil
	}
	return segment.New(id, p, r)
}

// parseRecord decodes a segment's record and checks it against its profile.
func (c *Catalog) parseRecord(value []byte) (segment.Record, *segment.Profile, error) {
	r, err := segment.DecodeRecord(value)
	if err != nil {
		return r, nil, err
	}
	p := c.Profiles.All()[r.Profile]
	switch {
	case p == nil:
		err = fmt.Errorf("it names profile %d, which is not recorded", r.Profile)
	case r.ChunkSize != c.array.ChunkSize():
		err = fmt.Errorf("its chunks are of %d bytes, and the array's of %d", r.ChunkSize, c.array.ChunkSize())
	default:
		err = r.Fits(p)
	}
	return r, p, err
}

// Writers lists the writers of the active segments, in the order of their IDs.
func (c *Catalog) Writers() []*segment.Writer {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.SortedFunc(maps.Values(c.active), func(a, b *segment.Writer) int { return cmp.Compare(a.Seg.ID, b.Seg.ID) })
}

// ActiveWriter returns the writer of a segment that is not yet durable, or nil.
func (c *Catalog) ActiveWriter(id keys.SegmentID) *segment.Writer {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.active[id]
}

// Exists reports whether a segment has a valid record, or is being written.
func (c *Catalog) Exists(tx *metadata.Tx, id keys.SegmentID) bool { return c.Lookup(tx, id) != nil }

// HasInvalid reports whether some record cannot be understood. It is then not
// known which chunks are free.
func (c *Catalog) HasInvalid() bool { return c.invalid.Load() > 0 }

// LiveStripes lists the written stripes of seg that hold a live byte.
func LiveStripes(tx *metadata.Tx, seg *segment.Segment) []int {
	return extent.LiveStripes(tx, seg.ID, seg.Profile.StripeBytes, int(seg.Stripes.Load()))
}
