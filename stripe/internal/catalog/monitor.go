package catalog

import (
	"fmt"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// Redundancy sums up how safe the data is.
type Redundancy struct {
	// Survives is how many more disks may be lost, whichever they are. It is -1
	// if some data cannot be read, or the default profile cannot be written.
	Survives int
	Degraded int // segments that lack a chunk, and can be decoded
	Lost     int // segments that cannot
	Invalid  int // segments whose record cannot be understood
	// Lacking counts the chunks on each disk that are absent or missed writes.
	Lacking map[array.DiskID]int
	// Stored is the live bytes under each profile.
	Stored map[keys.ProfileID]int64
	// Segments counts the segments of each profile that has any.
	Segments map[keys.ProfileID]int64
}

// A Monitor judges how many more disks may be lost, and stops the store from
// writing when too many are. It caches its verdict, to spare a walk over all
// segments while nothing has changed.
type Monitor struct {
	array    *array.Array
	meta     *metadata.Store
	catalog  *Catalog
	readOnly bool

	// Each is one more than the array's count of changes when it was last found
	// true, so that zero means never.
	toleratedAt atomic.Uint64
	acceptedAt  atomic.Uint64

	mu        sync.Mutex // guards the cached verdict; it is dropped for the walk
	verdict   *Redundancy
	verdictAt [3]uint64
}

// NewMonitor returns a Monitor of the segments in c.
func NewMonitor(c *Catalog, readOnly bool) *Monitor {
	return &Monitor{array: c.array, meta: c.meta, catalog: c, readOnly: readOnly}
}

// Writable says why nothing may be written now, if so.
func (m *Monitor) Writable() error {
	if m.readOnly {
		return metadata.ErrReadOnly
	}
	if err := m.Tolerable(); err != nil {
		m.meta.Stop(err)
	}
	if err := m.meta.Err(); err != nil {
		return fmt.Errorf("the array has stopped: %w", err)
	}
	return nil
}

// Redundancy sums up how safe the data is. It must be called with no transaction open.
func (m *Monitor) Redundancy() Redundancy {
	at := [3]uint64{m.array.Changes(), m.catalog.changes.Load(), m.lackingInActive()}
	m.mu.Lock()
	cached := m.verdict
	// A verdict with lost segments is never reused: deleting their files mends it,
	// and changes none of the counters.
	fresh := cached != nil && m.verdictAt == at && cached.Lost == 0
	m.mu.Unlock()
	if !fresh {
		cached = m.assess()
		m.mu.Lock()
		m.verdict, m.verdictAt = cached, at
		m.mu.Unlock()
	}
	verdict := *cached
	verdict.Lacking, verdict.Stored, verdict.Invalid = maps.Clone(cached.Lacking), map[keys.ProfileID]int64{}, int(m.catalog.invalid.Load())
	verdict.Segments = map[keys.ProfileID]int64{}
	for id, p := range m.catalog.Profiles.All() {
		if segments := p.Segments.Load(); segments > 0 {
			verdict.Segments[id] = segments
		}
		if live := p.Live.Load(); live > 0 {
			verdict.Stored[id] = live
		}
	}
	return verdict
}

// lackingInActive counts the unusable slots of active segments. They grow with
// no change among the disks when a full host filesystem refuses a write.
func (m *Monitor) lackingInActive() (slots uint64) {
	for _, f := range m.catalog.Writers() {
		slots += uint64(len(f.Seg.Unusable(m.array)))
	}
	return slots
}

// assess works the verdict out. It looks at the segments only if some may lack a chunk.
func (m *Monitor) assess() *Redundancy {
	// The active segments are read first. One that stops being active meanwhile is
	// added to missingSlots as it leaves them, so it cannot be missed by both.
	online, leaving, whole := 0, 0, m.lackingInActive() == 0 && m.catalog.missingSlots.Load() == 0
	for _, disk := range m.array.Disks() {
		if m.array.Online(disk.ID) {
			online++
			if disk.Leaving {
				leaving++
			}
		} else {
			m.catalog.hadAbsence.Store(true)
		}
	}
	fallback := m.catalog.Profiles.Get(0).Code
	verdict := &Redundancy{Survives: max(-1, fallback.Tolerance()-max(0, fallback.Disks()-online)), Lacking: map[array.DiskID]int{}}
	// New segments avoid a disk that is leaving, even if they must name an absent
	// one instead. So for new data a leaving disk counts as lost.
	verdict.Survives = min(verdict.Survives, max(0, fallback.Tolerance()-(fallback.Disks()-(online-leaving))))
	defer m.countSuperseded(verdict)
	if whole && !m.catalog.hadAbsence.Load() {
		for _, p := range m.catalog.Profiles.All() {
			if p.Segments.Load() > 0 {
				verdict.Survives = min(verdict.Survives, p.Code.Tolerance())
			}
		}
		return verdict
	}
	if err := m.catalog.countLosses(verdict); err != nil {
		verdict.Survives = -1
	}
	return verdict
}

func (m *Monitor) countSuperseded(verdict *Redundancy) {
	for _, old := range m.catalog.SupersededSegments() {
		verdict.Survives = min(verdict.Survives, max(old.Profile.Spare(old.Unusable(m.array)), 0))
	}
}

// receiving reports whether a segment may yet get live bytes.
func receiving(seg *segment.Segment) bool {
	f := seg.Writer.Load()
	return f != nil && (f.Accepting.Load() || f.Unmapped.Load() > 0)
}

// Tolerable reports whether all data can be read, and more written, as of the
// last change among the disks. Each commit checks its own segments besides.
func (m *Monitor) Tolerable() error {
	at := m.array.Changes()
	if m.toleratedAt.Load() == at+1 {
		return nil
	}
	verdict := m.Redundancy()
	switch {
	case verdict.Lost > 0:
		return fmt.Errorf("%w: %d segments cannot be decoded", segment.ErrBeyondTolerance, verdict.Lost)
	case verdict.Survives < 0:
		return fmt.Errorf("%w: too few are left for %s", segment.ErrBeyondTolerance, m.catalog.Profiles.Get(0).Code.Name())
	}
	m.toleratedAt.Store(at + 1)
	return nil
}

// AcceptLosses lets the store write although data is lost with the disks that
// are absent now, so that their owner can give it up and move out the rest. Any
// further change among the disks ends that.
func (m *Monitor) AcceptLosses() {
	at := m.array.Changes() + 1
	m.toleratedAt.Store(at)
	m.acceptedAt.Store(at)
}

func (m *Monitor) LossesAccepted() bool { return m.acceptedAt.Load() == m.array.Changes()+1 }
