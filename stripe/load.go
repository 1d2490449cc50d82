package stripe

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
)

// A rejection is a segment's record that could not be loaded. Its chunks stay
// claimed until it is set aside, since a later version may understand it.
type rejection struct {
	cause  error
	chunks []array.Chunk
}

// load reads the profiles, and walks the segments to claim their chunks and
// add up their totals. Invalid records are counted, and left for Audit to name.
func (s *Store) load(tx *metadata.Tx) error {
	s.loadProfiles(tx)
	if value, ok := tx.Get(defaultProfileKey); ok && len(value) == 4 {
		s.profiles.fallback.Store(binary.LittleEndian.Uint32(value))
	}
	if s.profiles.get(0) == nil {
		return errors.New("the array's default profile is missing, invalid, or of a newer ecfs")
	}
	if value, ok := tx.Get(nextSegmentKey); ok && len(value) == 8 {
		s.nextSegment = max(1, SegmentID(binary.LittleEndian.Uint64(value)))
	}
	named := map[SegmentID][]array.Chunk{}
	prefix := tablePrefix(metadata.TableSegments)
	tx.Scan(prefix, prefix, func(key, value []byte) bool {
		id, ok := segmentOfKey(key)
		if !ok || len(key) != segmentKeyLength {
			return true
		}
		s.nextSegment = max(s.nextSegment, id+1)
		if err := s.loadSegment(tx, id, value); err != nil {
			s.log.Error("a segment's record is invalid; run ecfs fsck", "segment", id, "cause", err)
			s.rejected[id] = &rejection{cause: err}
			if r, err := decodeRecord(value); err == nil {
				named[id] = r.chunks()
			}
		}
		return true
	})
	// These come last, so that an invalid record takes no chunk from a valid one.
	for id, chunks := range named {
		s.rejected[id].chunks = slices.DeleteFunc(chunks, func(c array.Chunk) bool { return s.array.Claim(c) != nil })
	}
	s.invalid.Store(int64(len(s.rejected)))
	return nil
}

func (s *Store) loadProfiles(tx *metadata.Tx) {
	prefix := tablePrefix(metadata.TableProfiles)
	tx.Scan(prefix, prefix, func(key, value []byte) bool {
		if len(key) != 5 {
			return true
		}
		id, encoded := ProfileID(binary.BigEndian.Uint32(key[1:])), bytes.Clone(value)
		s.profiles.highest = max(s.profiles.highest, id)
		parsed, err := placement.UnmarshalProfile(encoded)
		var p *profile
		if err == nil {
			p, err = newProfile(id, parsed, encoded, s.array.ChunkSize())
		}
		if err != nil {
			s.log.Error("a profile's record is invalid", "profile", id, "cause", err)
			return true
		}
		s.profiles.add(p)
		return true
	})
}

func (s *Store) loadSegment(tx *metadata.Tx, id SegmentID, value []byte) error {
	r, p, err := s.parseRecord(value)
	if err != nil {
		return err
	}
	if err := s.claim(r.chunks()); err != nil {
		return err
	}
	if slices.ContainsFunc(r.slots, func(slot slotRecord) bool { return !s.array.Online(slot.chunk.Disk) }) {
		s.hadAbsence.Store(true)
	}
	if r.sealed {
		s.missingSlots.Add(r.missingSlots())
	} else if err := s.reopen(tx, newSegment(id, p, r)); err != nil {
		s.array.Release(r.chunks()...)
		return err
	}
	used := getUsage(tx, id)
	p.segments.Add(1)
	p.live.Add(used.live)
	if used.referenced == 0 {
		s.emptied[id] = struct{}{}
	}
	return nil
}

// claim takes all of the chunks, or none.
func (s *Store) claim(chunks []array.Chunk) error {
	for i, chunk := range chunks {
		if err := s.array.Claim(chunk); err != nil {
			s.array.Release(chunks[:i]...)
			return err
		}
	}
	return nil
}

// reopen brings back a segment that was open at the last commit, with the
// checksums and the open stripe that rode in the journal.
func (s *Store) reopen(tx *metadata.Tx, seg *segment) error {
	f := s.newFilling(seg)
	stripes := int(seg.stripes.Load())
	if restored := restoreSums(tx, seg); restored != stripes {
		return fmt.Errorf("it has checksums for %d of its %d stripes", restored, stripes)
	}
	f.fill.Store(int64(stripes) * seg.profile.stripeBytes)
	var key keyBuffer
	prefix := key.segment(metadata.TableOpenTails, seg.id)
	end := min(f.fill.Load()+seg.profile.stripeBytes-1, seg.profile.segmentBytes)
	var err error
	tx.Scan(prefix, prefix, func(key, value []byte) bool {
		if at, ok := placeOfKey(key); !ok || at != f.fill.Load() || at+int64(len(value)) > end {
			err = errors.New("the pieces of its open stripe do not join")
			return false
		}
		f.append(value)
		return true
	})
	if err != nil {
		f.discard()
		return err
	}
	f.staged = staged{recorded: true, stripes: stripes, fill: f.fill.Load(), missing: seg.record(false).missingSlots()}
	s.active[seg.id] = f
	return nil
}
