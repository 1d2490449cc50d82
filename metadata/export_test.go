package metadata

// SaveIndex saves the index now, as if enough had changed.
func (s *Store) SaveIndex() error { return s.saver.save(s.local.current()) }

// SavesSettled reports whether no save is due or under way.
func (s *Store) SavesSettled() bool {
	s.saver.mu.Lock()
	defer s.saver.mu.Unlock()
	return !s.saver.wanted()
}

// HoldMending keeps every repair and restoration of the index waiting, as slow disks would.
func (s *Store) HoldMending() (release func()) {
	s.mender.mu.Lock()
	return s.mender.mu.Unlock
}
