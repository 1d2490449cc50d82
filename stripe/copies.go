package stripe

import (
	"errors"
	"fmt"
	"sync"

	"github.com/ecfs/ecfs/array"
)

// copyKeeper has the metadata survive one more loss than any data. It counts the
// default profile and those that have segments, and none that is merely recorded.
type copyKeeper struct {
	store *Store

	mu      sync.Mutex       // taken before the Store's
	awaited map[*profile]int // segments that are about to be made
	wanted  int              // as the metadata store was last told
	made    int              // that all of the metadata is known to have been given
}

// metadataCopies is what data of this profile needs. The metadata store makes
// do with fewer where there are fewer disks.
func (p *profile) metadataCopies() int { return p.code.Tolerance() + 2 }

// begin returns the copies to start the metadata store with.
func (k *copyKeeper) begin() int {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.made, k.wanted = k.forStored(), k.needed()
	return k.wanted
}

// forStored is the copies for every segment that exists, or that a crash would bring back.
func (k *copyKeeper) forStored() (copies int) {
	s := k.store
	for _, p := range s.profiles.all() {
		// A record that is not understood may be of any profile.
		if p.segments.Load() > 0 || s.invalid.Load() > 0 {
			copies = max(copies, p.metadataCopies())
		}
	}
	// A segment joins these before it leaves its profile's count, so none is missed.
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, old := range s.superseded {
		copies = max(copies, old.profile.metadataCopies())
	}
	return copies
}

func (k *copyKeeper) needed() int {
	copies := max(k.forStored(), k.store.profiles.get(0).metadataCopies())
	for p, segments := range k.awaited {
		if segments > 0 {
			copies = max(copies, p.metadataCopies())
		}
	}
	return copies
}

// review tells the metadata store if the number has changed.
func (k *copyKeeper) review() {
	k.mu.Lock()
	defer k.mu.Unlock()
	if copies := k.needed(); copies != k.wanted {
		k.wanted, k.made = copies, min(k.made, copies)
		k.store.meta.SetCopies(copies)
	}
}

// provide runs create, which makes a segment of p, once the metadata has the
// copies for it. The first segment of a stronger profile waits for a checkpoint.
func (k *copyKeeper) provide(p *profile, create func() error) error {
	k.await(p, 1)
	defer k.await(p, -1)
	k.mu.Lock()
	enough := k.made >= p.metadataCopies()
	k.mu.Unlock()
	if !enough {
		if err := k.store.meta.AwaitCopies(); errors.Is(err, array.ErrNoSpace) {
			return fmt.Errorf("the metadata has no room for the copies that %s needs: %w", p.code.Name(), ErrNoSpace)
		} else if err != nil {
			return err
		}
		k.mu.Lock()
		k.made = max(k.made, p.metadataCopies())
		k.mu.Unlock()
	}
	return create()
}

func (k *copyKeeper) await(p *profile, segments int) {
	k.mu.Lock()
	k.awaited[p] += segments
	k.mu.Unlock()
	k.review()
}
