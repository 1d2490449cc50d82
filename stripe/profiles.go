package stripe

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"sync/atomic"

	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
)

// A ProfileID names a profile that the array has recorded. Zero stands for the
// array's default.
type ProfileID uint32

// profile is a recorded profile, with its sizes worked out and its totals.
type profile struct {
	*placement.Profile
	id       ProfileID
	encoded  []byte
	code     *codes.Code
	geometry *placement.Geometry
	parity   []int // the cells that are not data

	rows, columns, cell int
	stripeBytes         int64 // of data
	segmentBytes        int64

	segments atomic.Int64
	live     atomic.Int64
}

func newProfile(id ProfileID, p *placement.Profile, encoded []byte, chunkSize int64) (*profile, error) {
	code, geometry := p.Code(), p.Geometry(chunkSize)
	if geometry.Stripes() < 1 {
		return nil, fmt.Errorf("a column of %s with cells of %d bytes does not fit the array's chunks of %d", code.Name(), p.CellSize(), chunkSize)
	}
	made := &profile{
		Profile: p, id: id, encoded: encoded, code: code, geometry: geometry,
		rows: code.Rows(), columns: code.Columns(), cell: p.CellSize(), stripeBytes: int64(p.StripeBytes()),
	}
	made.segmentBytes = made.stripeBytes * int64(geometry.Stripes())
	if made.segmentBytes > math.MaxUint32 || made.columns >= noTable {
		return nil, fmt.Errorf("a segment of %s is too large for the format", code.Name())
	}
	for cell := range made.cells() {
		if !code.IsData(cell) {
			made.parity = append(made.parity, cell)
		}
	}
	return made, nil
}

func (p *profile) cells() int { return p.rows * p.columns }

// diskBytes is the size of a stripe with its parity.
func (p *profile) diskBytes() int64 { return int64(p.cells()) * int64(p.cell) }

// profileTable is read without a lock, and replaced under the metadata store's.
type profileTable struct {
	byID     atomic.Pointer[map[ProfileID]*profile]
	fallback atomic.Uint32
	highest  ProfileID
}

func (t *profileTable) all() map[ProfileID]*profile {
	if all := t.byID.Load(); all != nil {
		return *all
	}
	return nil
}

func (t *profileTable) get(id ProfileID) *profile {
	if id == 0 {
		id = ProfileID(t.fallback.Load())
	}
	return t.all()[id]
}

func (t *profileTable) add(p *profile) {
	all := map[ProfileID]*profile{p.id: p}
	maps.Copy(all, t.all())
	t.byID.Store(&all)
	t.highest = max(t.highest, p.id)
}

// AddProfile finds p among the array's profiles, or records it.
func (s *Store) AddProfile(p *placement.Profile) (ProfileID, error) {
	encoded, err := p.MarshalBinary()
	if err != nil {
		return 0, err
	}
	var id ProfileID
	err = s.meta.Update(func(tx *metadata.Tx) error {
		for _, known := range s.profiles.all() {
			if bytes.Equal(known.encoded, encoded) {
				id = known.id
				return nil
			}
		}
		id = s.profiles.highest + 1
		added, err := newProfile(id, p, encoded, s.array.ChunkSize())
		if err != nil {
			return err
		}
		var key keyBuffer
		tx.Put(key.profile(id), encoded)
		s.profiles.add(added)
		return nil
	})
	if err != nil {
		return 0, err
	}
	return id, nil
}

// Profile returns the profile of that ID, or nil.
func (s *Store) Profile(id ProfileID) *placement.Profile {
	if p := s.profiles.get(id); p != nil {
		return p.Profile
	}
	return nil
}

// DefaultProfile is the profile that the ID zero stands for.
func (s *Store) DefaultProfile() ProfileID { return ProfileID(s.profiles.fallback.Load()) }

// SetDefaultProfile changes the default for new data.
func (s *Store) SetDefaultProfile(id ProfileID) error {
	p := s.profiles.get(id)
	if p == nil {
		return unknownProfile(id)
	}
	return s.meta.Update(func(tx *metadata.Tx) error {
		tx.Put(defaultProfileKey, binary.LittleEndian.AppendUint32(nil, uint32(p.id)))
		s.profiles.fallback.Store(uint32(p.id))
		s.changes.Add(1)
		s.copies.review()
		return nil
	})
}

func unknownProfile(id ProfileID) error {
	return fmt.Errorf("profile %d is not recorded: %w", id, ErrDamaged)
}

// forWriting is the profile in which new segments of id are written. A form
// whose columns share disks is only ever reached by replacing parity.
func (s *Store) forWriting(id ProfileID) (*profile, error) {
	p := s.profiles.get(id)
	if p == nil {
		return nil, unknownProfile(id)
	}
	if p.code.Disks() == p.columns {
		return p, nil
	}
	plain, err := s.AddProfile(p.Adapted())
	if err != nil {
		return nil, err
	}
	return s.profiles.get(plain), nil
}
