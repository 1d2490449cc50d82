package stripe

import (
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/keys"
)

// AddProfile finds p among the array's profiles, or records it.
func (s *Store) AddProfile(p *placement.Profile) (ProfileID, error) {
	id, err := s.catalog.AddProfile(p)
	return ProfileID(id), err
}

// Profile returns the profile of that ID, or nil.
func (s *Store) Profile(id ProfileID) *placement.Profile {
	if p := s.catalog.Profiles.Get(keys.ProfileID(id)); p != nil {
		return p.Profile
	}
	return nil
}

// DefaultProfile is the profile that the ID zero stands for.
func (s *Store) DefaultProfile() ProfileID {
	return ProfileID(s.catalog.Profiles.DefaultID())
}

// SetDefaultProfile changes the default for new data.
func (s *Store) SetDefaultProfile(id ProfileID) error {
	p := s.catalog.Profiles.Get(keys.ProfileID(id))
	if p == nil {
		return catalog.UnknownProfile(keys.ProfileID(id))
	}
	return s.meta.Update(func(tx *metadata.Tx) error {
		s.catalog.SetDefault(tx, p)
		s.copies.Review()
		return nil
	})
}
