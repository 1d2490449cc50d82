package stripe

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/codes"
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
	Stored map[ProfileID]int64
	// Segments counts the segments of each profile that has any.
	Segments map[ProfileID]int64
}

// verdictCache spares a walk over all segments while nothing has changed.
type verdictCache struct {
	toleratedAt atomic.Uint64 // one more than the array's count of changes
	acceptedAt  atomic.Uint64 // likewise

	mu        sync.Mutex
	summary   *Redundancy
	summaryAt [3]uint64
}

// spare is how many more disks a segment without these slots may lose.
func (p *profile) spare(slots []int) int {
	if len(slots) == 0 {
		return p.code.Tolerance()
	}
	least := math.MaxInt
	for stripe := range min(p.geometry.Period(), p.geometry.Stripes()) {
		least = min(least, p.code.Spare(p.columnsOf(stripe, slots)))
	}
	return least
}

func (p *profile) columnsOf(stripe int, slots []int) []int {
	columns := make([]int, len(slots))
	for i, slot := range slots {
		columns[i] = p.geometry.Column(stripe, slot)
	}
	slices.Sort(columns)
	return columns
}

// lacking lists the slots of a described segment that cannot be relied on.
func (s *Store) lacking(seg Segment) (slots []int) {
	for i, slot := range seg.Slots {
		if slot.Missing || !s.array.Online(slot.Chunk.Disk) {
			slots = append(slots, i)
		}
	}
	return slots
}

// Spare is how many more disks the segment may lose, or -1 if it has lost too many.
func (s *Store) Spare(seg Segment) int { return s.profiles.get(seg.Profile).spare(s.lacking(seg)) }

// Unreadable lists the segment's data that the disks present cannot give.
func (s *Store) Unreadable(seg Segment) (ranges []Range) {
	p, slots := s.profiles.get(seg.Profile), s.lacking(seg)
	if p.spare(slots) >= 0 {
		return nil
	}
	order := p.Order()
	if seg.view != nil {
		order = seg.view.order
	}
	undecodable := make([][]int, min(p.geometry.Period(), seg.Stripes))
	for stripe := range undecodable {
		lost := codes.NewCellSet(p.cells())
		for _, column := range p.columnsOf(stripe, slots) {
			for row := range p.rows {
				lost.Add(column*p.rows + row)
			}
		}
		for i, cell := range order {
			want := codes.NewCellSet(p.cells())
			want.Add(cell)
			if _, err := p.code.Plan(codes.Request{Want: want, Lost: lost}); err != nil {
				undecodable[stripe] = append(undecodable[stripe], i)
			}
		}
	}
	for stripe := range seg.Stripes {
		for _, i := range undecodable[stripe%len(undecodable)] {
			start := int64(stripe)*p.stripeBytes + int64(i*p.cell)
			ranges = appendRange(ranges, Range{start, start + int64(p.cell)})
		}
	}
	return ranges
}

// Redundancy must be called with no transaction open.
func (s *Store) Redundancy() Redundancy {
	at := [3]uint64{s.array.Changes(), s.changes.Load(), s.lackingInFillings()}
	s.verdict.mu.Lock()
	cached := s.verdict.summary
	// Deleting the last lost file changes the verdict, and neither counter.
	fresh := cached != nil && s.verdict.summaryAt == at && cached.Lost == 0
	s.verdict.mu.Unlock()
	if !fresh {
		cached = s.survey()
		s.verdict.mu.Lock()
		s.verdict.summary, s.verdict.summaryAt = cached, at
		s.verdict.mu.Unlock()
	}
	summary := *cached
	summary.Lacking, summary.Stored, summary.Invalid = maps.Clone(cached.Lacking), map[ProfileID]int64{}, int(s.invalid.Load())
	summary.Segments = map[ProfileID]int64{}
	for id, p := range s.profiles.all() {
		if segments := p.segments.Load(); segments > 0 {
			summary.Segments[id] = segments
		}
		if live := p.live.Load(); live > 0 {
			summary.Stored[id] = live
		}
	}
	return summary
}

// lackingInFillings counts the unusable slots of active segments. They grow with
// no change among the disks when a full host filesystem refuses a write.
func (s *Store) lackingInFillings() (slots uint64) {
	for _, f := range s.fillings() {
		slots += uint64(len(s.unusable(f.seg)))
	}
	return slots
}

func (s *Store) survey() *Redundancy {
	// A segment that stops being active is counted in the second before it leaves the first.
	online, leaving, whole := 0, 0, s.lackingInFillings() == 0 && s.missingSlots.Load() == 0
	for _, disk := range s.array.Disks() {
		if s.array.Online(disk.ID) {
			online++
			if disk.Leaving {
				leaving++
			}
		} else {
			s.hadAbsence.Store(true)
		}
	}
	fallback := s.profiles.get(0).code
	summary := &Redundancy{Survives: max(-1, fallback.Tolerance()-max(0, fallback.Disks()-online)), Lacking: map[array.DiskID]int{}}
	// New data avoids a disk that is leaving, even for an absent one.
	summary.Survives = min(summary.Survives, max(0, fallback.Tolerance()-(fallback.Disks()-(online-leaving))))
	defer s.countSuperseded(summary)
	if whole && !s.hadAbsence.Load() {
		for _, p := range s.profiles.all() {
			if p.segments.Load() > 0 {
				summary.Survives = min(summary.Survives, p.code.Tolerance())
			}
		}
		return summary
	}
	err := s.Segments(0, func(seg Segment) bool {
		slots := s.lacking(seg)
		spare := seg.view.profile.spare(slots)
		if seg.Live == 0 && !s.receiving(seg.view) {
			// Its files are deleted, but perhaps not yet durably.
			summary.Survives = min(summary.Survives, max(spare, 0))
			return true
		}
		summary.Survives = min(summary.Survives, spare)
		for _, slot := range slots {
			summary.Lacking[seg.Slots[slot].Chunk.Disk]++
		}
		if spare < 0 {
			summary.Lost++
		} else if len(slots) > 0 {
			summary.Degraded++
		}
		return true
	})
	if err != nil {
		summary.Survives = -1
	}
	return summary
}

func (s *Store) countSuperseded(summary *Redundancy) {
	s.mu.Lock()
	superseded := s.superseded
	s.mu.Unlock()
	for _, old := range superseded {
		summary.Survives = min(summary.Survives, max(old.profile.spare(s.unusable(old)), 0))
	}
}

// receiving reports whether a segment may yet get live bytes.
func (s *Store) receiving(seg *segment) bool {
	f := seg.filling.Load()
	if f == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, open := range s.streams {
		if open == f {
			return true
		}
	}
	return f.unmapped.Load() > 0
}

// tolerable reports whether all data can be read, and more written, as of the
// last change among the disks. Each commit checks its own segments besides.
func (s *Store) tolerable() error {
	at := s.array.Changes()
	if s.verdict.toleratedAt.Load() == at+1 {
		return nil
	}
	summary := s.Redundancy()
	switch {
	case summary.Lost > 0:
		return fmt.Errorf("%w: %d segments cannot be decoded", ErrBeyondTolerance, summary.Lost)
	case summary.Survives < 0:
		return fmt.Errorf("%w: too few are left for %s", ErrBeyondTolerance, s.profiles.get(0).code.Name())
	}
	s.verdict.toleratedAt.Store(at + 1)
	return nil
}

// AcceptLosses lets the store write although data is lost with the disks that
// are absent now, so that their owner can give it up and move out the rest. Any
// further change among the disks ends that.
func (s *Store) AcceptLosses() {
	at := s.array.Changes() + 1
	s.verdict.toleratedAt.Store(at)
	s.verdict.acceptedAt.Store(at)
}

func (s *Store) lossesAccepted() bool { return s.verdict.acceptedAt.Load() == s.array.Changes()+1 }
