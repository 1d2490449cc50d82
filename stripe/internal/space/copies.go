package space

import (
	"errors"
	"fmt"
	"sync"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/segment"
)

// CopyKeeper has the metadata survive one more loss than any data. It counts the
// default profile and those that have segments, and none that is merely recorded.
type CopyKeeper struct {
	meta    *metadata.Store
	catalog *catalog.Catalog

	mu      sync.Mutex               // guards the rest; it is dropped to wait for a checkpoint
	awaited map[*segment.Profile]int // segments that are about to be made
	wanted  int                      // as the metadata store was last told
	made    int                      // that all of the metadata is known to have been given
}

// NewCopyKeeper returns a CopyKeeper for the segments in c.
func NewCopyKeeper(m *metadata.Store, c *catalog.Catalog) *CopyKeeper {
	return &CopyKeeper{meta: m, catalog: c, awaited: map[*segment.Profile]int{}}
}

// metadataCopies is what data of this profile needs. The metadata store makes
// do with fewer where there are fewer disks.
func metadataCopies(p *segment.Profile) int { return p.Code.Tolerance() + 2 }

// Begin returns the copies to start the metadata store with.
func (k *CopyKeeper) Begin() int {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.made, k.wanted = k.forStored(), k.needed()
	return k.wanted
}

// forStored is the copies for every segment that exists, or that a crash would bring back.
func (k *CopyKeeper) forStored() (copies int) {
	for _, p := range k.catalog.Profiles.All() {
		// A record that is not understood may be of any profile.
		if p.Segments.Load() > 0 || k.catalog.HasInvalid() {
			copies = max(copies, metadataCopies(p))
		}
	}
	// These are read last. A segment that is freed meanwhile is added to them as it
	// leaves its profile's count, so it cannot be missed by both.
	for _, old := range k.catalog.SupersededSegments() {
		copies = max(copies, metadataCopies(old.Profile))
	}
	return copies
}

func (k *CopyKeeper) needed() int {
	copies := max(k.forStored(), metadataCopies(k.catalog.Profiles.Get(0)))
	for p, segments := range k.awaited {
		if segments > 0 {
			copies = max(copies, metadataCopies(p))
		}
	}
	return copies
}

// Review tells the metadata store if the number has changed.
func (k *CopyKeeper) Review() {
	k.mu.Lock()
	defer k.mu.Unlock()
	if copies := k.needed(); copies != k.wanted {
		k.wanted, k.made = copies, min(k.made, copies)
		k.meta.SetCopies(copies)
	}
}

// Provide runs create, which makes a segment of p, once the metadata has the
// copies for it. The first segment of a stronger profile waits for a checkpoint.
func (k *CopyKeeper) Provide(p *segment.Profile, create func() error) error {
	k.await(p, 1)
	defer k.await(p, -1)
	k.mu.Lock()
	enough := k.made >= metadataCopies(p)
	k.mu.Unlock()
	if !enough {
		if err := k.meta.AwaitCopies(); errors.Is(err, array.ErrNoSpace) {
			return fmt.Errorf("the metadata has no room for the copies that %s needs: %w", p.Code.Name(), ErrNoSpace)
		} else if err != nil {
			return err
		}
		k.mu.Lock()
		k.made = max(k.made, metadataCopies(p))
		k.mu.Unlock()
	}
	return create()
}

func (k *CopyKeeper) await(p *segment.Profile, segments int) {
	k.mu.Lock()
	k.awaited[p] += segments
	k.mu.Unlock()
	k.Review()
}
