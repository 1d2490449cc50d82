package catalog

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"sync/atomic"

	"github.com/ecfs/ecfs/internal/feature"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// ProfileTable is read without a lock, and replaced under the metadata store's.
type ProfileTable struct {
	byID     atomic.Pointer[map[keys.ProfileID]*segment.Profile]
	fallback atomic.Uint32
	highest  keys.ProfileID
}

func (t *ProfileTable) All() map[keys.ProfileID]*segment.Profile {
	if all := t.byID.Load(); all != nil {
		return *all
	}
	return nil
}

func (t *ProfileTable) Get(id keys.ProfileID) *segment.Profile {
	if id == 0 {
		id = keys.ProfileID(t.fallback.Load())
	}
	return t.All()[id]
}

func (t *ProfileTable) add(p *segment.Profile) {
	all := map[keys.ProfileID]*segment.Profile{p.ID: p}
	maps.Copy(all, t.All())
	t.byID.Store(&all)
	t.highest = max(t.highest, p.ID)
}

// AddProfile finds p among the array's profiles, or records it.
func (c *Catalog) AddProfile(p *placement.Profile) (keys.ProfileID, error) {
	encoded, err := p.MarshalBinary()
	if err != nil {
		return 0, err
	}
	var id keys.ProfileID
	err = c.meta.Update(func(tx *metadata.Tx) error {
		for _, known := range c.Profiles.All() {
			if bytes.Equal(known.Encoded, encoded) {
				id = known.ID
				return nil
			}
		}
		id = c.Profiles.highest + 1
		added, err := segment.NewProfile(id, p, encoded, c.array.ChunkSize())
		if err != nil {
			return err
		}
		if p.Banded() {
			tx.Require(feature.RunLayouts)
		}
		var key keys.Buffer
		tx.Put(key.Profile(id), encoded)
		c.Profiles.add(added)
		return nil
	})
	if err != nil {
		return 0, err
	}
	return id, nil
}

func UnknownProfile(id keys.ProfileID) error {
	return fmt.Errorf("profile %d is not recorded: %w", id, segment.ErrDamaged)
}

// ForWriting is the profile in which new segments of id are written. Some codes have
// a form in which two columns share a disk. Only Reparity makes such segments, so
// new data takes the form with a disk for each column.
func (c *Catalog) ForWriting(id keys.ProfileID) (*segment.Profile, error) {
	p := c.Profiles.Get(id)
	if p == nil {
		return nil, UnknownProfile(id)
	}
	if p.Code.Disks() == p.Columns {
		return p, nil
	}
	plain, err := c.AddProfile(p.Adapted())
	if err != nil {
		return nil, err
	}
	return c.Profiles.Get(plain), nil
}

// SetDefault makes p the profile that the ID zero stands for.
func (c *Catalog) SetDefault(tx *metadata.Tx, p *segment.Profile) {
	tx.Put(keys.DefaultProfileKey, binary.LittleEndian.AppendUint32(nil, uint32(p.ID)))
	c.Profiles.fallback.Store(uint32(p.ID))
	c.changes.Add(1)
}

// DefaultID is the ID of the default profile.
func (t *ProfileTable) DefaultID() keys.ProfileID { return keys.ProfileID(t.fallback.Load()) }
