package catalog

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// A rejection is a segment's record that could not be loaded. Its chunks stay
// claimed until it is set aside, since a later version may understand it.
type rejection struct {
	cause  error
	chunks []array.Chunk
}

// Load reads the profiles, claims the segments' chunks and adds up their totals.
func (c *Catalog) Load(tx *metadata.Tx, distrust Distrust) error {
	c.loadProfiles(tx)
	if value, ok := tx.Get(keys.DefaultProfileKey); ok && len(value) == 4 {
		c.Profiles.fallback.Store(binary.LittleEndian.Uint32(value))
	}
	if c.Profiles.Get(0) == nil {
		return errors.New("the array's default profile is missing, invalid, or of a newer ecfs")
	}
	if value, ok := tx.Get(keys.NextSegmentKey); ok && len(value) == 8 {
		c.nextSegment = max(1, keys.SegmentID(binary.LittleEndian.Uint64(value)))
	}
	return c.loadSegments(tx, distrust)
}

// loadByWalk reads every segment. Invalid records are counted, and left for Audit to name.
func (c *Catalog) loadByWalk(tx *metadata.Tx) {
	named := map[keys.SegmentID][]array.Chunk{}
	prefix := keys.TablePrefix(metadata.TableSegments)
	tx.Scan(prefix, prefix, func(key, value []byte) bool {
		id, ok := keys.SegmentOfKey(key)
		if !ok || len(key) != keys.SegmentKeyLength {
			return true
		}
		c.nextSegment = max(c.nextSegment, id+1)
		if err := c.loadSegment(tx, id, value); err != nil {
			c.log.Error("a segment's record is invalid; run ecfs fsck", "segment", id, "cause", err)
			c.rejected[id] = &rejection{cause: err}
			if r, err := segment.DecodeRecord(value); err == nil {
				named[id] = r.Chunks()
			}
		}
		return true
	})
	// These come last, so that an invalid record takes no chunk from a valid one.
	for id, chunks := range named {
		c.rejected[id].chunks = slices.DeleteFunc(chunks, func(chunk array.Chunk) bool { return c.array.Claim(chunk) != nil })
	}
	c.invalid.Store(int64(len(c.rejected)))
}

func (c *Catalog) loadProfiles(tx *metadata.Tx) {
	prefix := keys.TablePrefix(metadata.TableProfiles)
	tx.Scan(prefix, prefix, func(key, value []byte) bool {
		if len(key) != 5 {
			return true
		}
		id, encoded := keys.ProfileID(binary.BigEndian.Uint32(key[1:])), bytes.Clone(value)
		c.Profiles.highest = max(c.Profiles.highest, id)
		parsed, err := placement.UnmarshalProfile(encoded)
		var p *segment.Profile
		if err == nil {
			p, err = segment.NewProfile(id, parsed, encoded, c.array.ChunkSize())
		}
		if err != nil {
			c.log.Error("a profile's record is invalid", "profile", id, "cause", err)
			return true
		}
		c.Profiles.add(p)
		return true
	})
}

func (c *Catalog) loadSegment(tx *metadata.Tx, id keys.SegmentID, value []byte) error {
	r, p, err := c.parseRecord(value)
	if err != nil {
		return err
	}
	if err := c.claim(r.Chunks()); err != nil {
		return err
	}
	if slices.ContainsFunc(r.Slots, func(slot segment.SlotRecord) bool { return !c.array.Online(slot.Chunk.Disk) }) {
		c.hadAbsence.Store(true)
	}
	if r.Sealed {
		c.missingSlots.Add(r.MissingSlots())
	} else {
		f, err := segment.Reopen(tx, c.array, c.memory, segment.New(id, p, r))
		if err != nil {
			c.array.Release(r.Chunks()...)
			return err
		}
		c.active[id] = f
	}
	used := extent.UsageOf(tx, id)
	p.Segments.Add(1)
	p.Live.Add(used.Live)
	if used.Referenced == 0 {
		c.emptied[id] = struct{}{}
	}
	return nil
}

// claim takes all of the chunks, or none.
func (c *Catalog) claim(chunks []array.Chunk) error {
	for i, chunk := range chunks {
		if err := c.array.Claim(chunk); err != nil {
			c.array.Release(chunks[:i]...)
			return err
		}
	}
	return nil
}

// RejectionCause tells why a segment's record could not be loaded.
func (c *Catalog) RejectionCause(_ *metadata.Tx, id keys.SegmentID) error {
	if rejected := c.rejected[id]; rejected != nil {
		return rejected.cause
	}
	return errors.New("its record cannot be loaded")
}

// SetAside deletes a record that could not be loaded, and frees its chunks.
func (c *Catalog) SetAside(tx *metadata.Tx, id keys.SegmentID) {
	var key keys.Buffer
	c.Summary.Changing(tx, id)
	tx.Delete(key.Segment(metadata.TableSegments, id))
	if rejected := c.rejected[id]; rejected != nil {
		c.freeing = append(c.freeing, rejected.chunks...)
	}
	delete(c.rejected, id)
	c.invalid.Store(int64(len(c.rejected)))
}
