package stripe

import (
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/space"
)

// Admit reports whether an operation that adds metadata may go ahead. It may
// wait for the cleaner.
func (s *Store) Admit() error {
	if err := s.monitor.Writable(); err != nil {
		return err
	}
	return s.reclaimer.Admit()
}

// Space tells how much is stored, and how much more would fit under a profile.
func (s *Store) Space(id ProfileID) Space {
	return Space(s.allocator.Space(keys.ProfileID(id)))
}

// SetReclaimer names the function that a writer calls when it is out of space.
// That should clean something, and report whether it did.
func (s *Store) SetReclaimer(reclaim func() bool) {
	s.reclaimer.SetCleaner(reclaim)
}

// ReclaimerOf returns what decides for s when space runs out. It is for packages fs
// and rebuild: its type is internal, and may change.
func ReclaimerOf(s *Store) *space.Reclaimer { return s.reclaimer }
