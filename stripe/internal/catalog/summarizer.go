package catalog

import (
	"maps"
	"math"
	"slices"

	"github.com/ecfs/ecfs/internal/summary"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// summarizeFrom is the number of segments from which an array keeps a summary.
// Fewer are walked quickly, and an array without one stays open to older builds.
const summarizeFrom = 1 << 15

// A Summarizer keeps the summary in step with the segments. Between commits it
// only notes which have changed, so that a write pays for little more than a
// look-up in a map. It changes only while the metadata store's lock is held alone.
type Summarizer struct {
	catalog *Catalog

	exists bool
	reach  uint64 // the segments below this ID are summarised
	wanted bool   // the array has had a summary
	fault  error  // why the stored summary was last given up
	halted bool   // a commit found it wrong, so only a mount or an audit starts another
	// changed holds what the summary has of the segments that changed since the last commit.
	changed map[keys.SegmentID]summary.Entry
}

func (s *Summarizer) complete() bool { return s.exists && s.reach == summary.Complete }

// Unfinished reports whether commits have yet to build the summary.
func (s *Summarizer) Unfinished() bool {
	return !s.complete() && !s.halted && (s.wanted || s.catalog.segmentCount() >= summarizeFrom)
}

// Changing must be called before a segment's record or usage changes.
func (s *Summarizer) Changing(tx *metadata.Tx, id keys.SegmentID) {
	if !s.exists || uint64(id) >= s.reach {
		return
	}
	if _, noted := s.changed[id]; !noted {
		s.changed[id] = s.entryOf(tx, id)
	}
}

// entryOf is what the summary should have of a segment as it is recorded now.
func (s *Summarizer) entryOf(tx *metadata.Tx, id keys.SegmentID) summary.Entry {
	var key keys.Buffer
	value, _ := tx.Get(key.Segment(metadata.TableSegments, id))
	r, p, err := s.catalog.parseRecord(value)
	if err != nil {
		return summary.Entry{}
	}
	used := extent.UsageOf(tx, id)
	e := summary.Entry{
		ID: uint64(id), Profile: uint32(p.ID), Slots: make([]summary.Slot, len(r.Slots)),
		Settled: r.Sealed && used.Live > 0 && used.Referenced > 0, Live: used.Live, Bytes: p.SegmentBytes,
	}
	for i, slot := range r.Slots {
		e.Slots[i] = summary.Slot{Chunk: slot.Chunk, Missing: slot.Missing}
	}
	return e
}

// summarized is what the summary has of a segment.
func (s *Summarizer) summarized(tx *metadata.Tx, id keys.SegmentID) summary.Entry {
	if e, ok := s.changed[id]; ok {
		return e
	}
	return s.entryOf(tx, id)
}

// Stage brings the summary up to date, as the last step of staging a commit. A
// summary that is not complete is built by a step in each commit, if there is
// room for more metadata. Stage reports whether another commit would get further.
func (s *Summarizer) Stage(tx *metadata.Tx, room func() bool) (more bool) {
	if len(s.changed) > 0 {
		changes := make([]summary.Change, 0, len(s.changed))
		for _, id := range slices.Sorted(maps.Keys(s.changed)) {
			changes = append(changes, summary.Change{Was: s.changed[id], Now: s.entryOf(tx, id)})
		}
		s.changed = map[keys.SegmentID]summary.Entry{}
		s.apply(tx, changes)
	}
	if !s.Unfinished() {
		return false
	}
	if !s.exists {
		// Its reach is the first record to go, so no commit leaves a discarded summary in force.
		if summary.Clear(tx, keys.RecordsPerStep); !summary.Empty(tx) {
			return true
		}
	}
	// Only a walk finds invalid records again, and keeps their chunks.
	if s.catalog.HasInvalid() || !room() {
		return false
	}
	if !s.exists {
		summary.Begin(tx)
		s.exists, s.wanted, s.reach = true, true, 0
	}
	s.extend(tx)
	return s.exists && !s.complete()
}

// extend adds the next segments to the summary.
func (s *Summarizer) extend(tx *metadata.Tx) {
	var changes []summary.Change
	next := uint64(summary.Complete)
	eachRecorded(tx, keys.SegmentID(s.reach), func(id keys.SegmentID) bool {
		if len(changes) == keys.RecordsPerStep {
			next = uint64(id)
			return false
		}
		changes = append(changes, summary.Change{Now: s.entryOf(tx, id)})
		return true
	})
	s.reach = next
	summary.SetReach(tx, next)
	s.apply(tx, changes)
}

func (s *Summarizer) apply(tx *metadata.Tx, changes []summary.Change) {
	if err := summary.Apply(tx, changes); err != nil {
		s.giveUp(err)
		s.discard(tx)
		s.halted = true
	}
}

// giveUp stops believing the stored summary. The next commit discards it.
func (s *Summarizer) giveUp(cause error) {
	s.catalog.log.Error("the segments are walked until their summary is made again", "cause", cause)
	s.exists, s.fault = false, cause
	clear(s.changed)
}

// discard ends a wrong summary. If the mount believed it, some of the segments'
// chunks may look free, so all are claimed.
func (s *Summarizer) discard(tx *metadata.Tx) {
	eachRecorded(tx, 0, func(id keys.SegmentID) bool {
		for _, slot := range s.entryOf(tx, id).Slots {
			_ = s.catalog.array.Claim(slot.Chunk) // fails for each that is claimed already
		}
		return true
	})
	summary.Discard(tx)
	s.exists = false
	clear(s.changed)
}

// compare checks the summary, if there is one, against a walk.
func (s *Summarizer) compare(tx *metadata.Tx) error {
	if !s.exists {
		return nil
	}
	return summary.Verify(tx, func(yield func(summary.Entry) bool) {
		for _, e := range s.changed {
			if !yield(e) {
				return
			}
		}
		eachRecorded(tx, 0, func(id keys.SegmentID) bool {
			_, changed := s.changed[id]
			return uint64(id) < s.reach && (changed || yield(s.entryOf(tx, id)))
		})
	})
}

// Audit tells found if the summary is wrong, or was when the array was mounted.
// If found says to repair it, the commits that follow make it again.
func (s *Summarizer) Audit(tx *metadata.Tx, found func(fault error) (repair bool)) {
	fault := s.fault
	if fault == nil {
		fault = s.compare(tx)
	}
	if fault != nil && found(fault) {
		s.discard(tx)
		s.fault, s.halted = nil, false
	}
}

// eachRecorded yields the IDs in the table of segments, starting at from.
func eachRecorded(tx *metadata.Tx, from keys.SegmentID, yield func(keys.SegmentID) bool) {
	var start keys.Buffer
	tx.Scan(start.Segment(metadata.TableSegments, from), keys.TablePrefix(metadata.TableSegments), func(key, _ []byte) bool {
		id, ok := keys.SegmentOfKey(key)
		return !ok || len(key) != keys.SegmentKeyLength || yield(id)
	})
}

// lastRecorded is the highest ID in the table of segments, or zero.
func lastRecorded(tx *metadata.Tx) keys.SegmentID {
	var end keys.Buffer
	key, _, ok := tx.Floor(end.Segment(metadata.TableSegments, math.MaxUint64))
	if !ok || metadata.Table(key[0]) != metadata.TableSegments {
		return 0
	}
	id, _ := keys.SegmentOfKey(key)
	return id
}

func (c *Catalog) segmentCount() (count int64) {
	for _, p := range c.Profiles.All() {
		count += p.Segments.Load()
	}
	return count
}
