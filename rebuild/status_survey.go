package rebuild

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/ecfs/ecfs/rebuild/internal/damage"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/move"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/tolerance"
	"github.com/ecfs/ecfs/rebuild/internal/tree"
	"github.com/ecfs/ecfs/stripe"
)

const (
	mostFilesListed = 1000
	surveyPatience  = time.Second
)

// A DamagedFile has bytes that cannot be read.
type DamagedFile struct {
	Path  string `json:"path"` // from the root of the array; any bytes
	Inode uint64 `json:"inode"`
}

// findings are the parts of the status that take a walk over the metadata.
type findings struct {
	complete  bool
	files     []DamagedFile
	fileCount int
	domains   int
}

// The surveyor finds the damaged files and counts failure domains. That takes a
// walk, which it makes in the background so that Status can answer at once.
type surveyor struct {
	*stores.Stores
	damage *damage.Registry
	mover  *move.Mover
	usage  *usageMeter

	mu        sync.Mutex
	last      findings
	lastOf    surveyKey
	notBefore time.Time     // a long walk is not repeated at once
	running   chan struct{} // closed when the walk under way ends
	closed    bool
}

func newSurveyor(v *Volume) *surveyor {
	return &surveyor{Stores: v.stores, damage: v.damage, mover: v.mover, usage: v.usage}
}

// A surveyKey changes whenever a new survey could find something else.
type surveyKey struct {
	diskChanges, damage uint64
	segmentChanges      int64
	usage               usageStamp
	damaged             int
	degraded            int // a repair counts only from the commit after its move
	metadataSpare       int
}

func (s *surveyor) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
}

// latest starts a survey if the last is out of date. On a mounted array it waits
// only briefly for it, and may so return older or incomplete findings.
func (s *surveyor) latest(r stripe.Redundancy, disks members.List) findings {
	known := s.damage.Known()
	if r.Lost == 0 && len(known) == 0 && !disks.HasDomains() {
		return findings{complete: true}
	}
	key := surveyKey{s.Array.Changes(), s.damage.Version(), s.mover.Changes(), s.usage.stamp(), len(known), r.Degraded, s.Meta.Spare()}
	s.mu.Lock()
	if s.running == nil && s.lastOf != key && !s.closed && !time.Now().Before(s.notBefore) {
		done := make(chan struct{})
		s.running = done
		s.Life.Go(func() {
			defer close(done)
			began := time.Now()
			found := s.survey(s.Life)
			s.mu.Lock()
			defer s.mu.Unlock()
			s.last, s.lastOf, s.running = found, key, nil
			if took := time.Since(began); took > surveyPatience {
				s.notBefore = time.Now().Add(4 * took)
			}
		})
	}
	running := s.running
	s.mu.Unlock()
	if running != nil {
		// An offline command has no later chance to ask.
		var impatient <-chan time.Time
		if s.Background {
			impatient = time.After(surveyPatience)
		}
		select {
		case <-running:
		case <-impatient:
		}
	}
	s.mu.Lock()
	found, current := s.last, s.lastOf == key
	s.mu.Unlock()
	if !current && found.fileCount == 0 {
		// The state must say "damaged" at once, though the files are not named yet.
		for id, ranges := range known {
			if s.TouchesFiles(id, ranges) {
				return findings{fileCount: 1}
			}
		}
	}
	return found
}

func (s *surveyor) survey(ctx context.Context) findings {
	var found findings
	inodes, err := s.damage.Inodes(ctx)
	if err == nil {
		found.fileCount = len(inodes)
		found.files, err = nameFiles(ctx, s.Stores, inodes, mostFilesListed)
	}
	if disks := s.Disks(); err == nil && disks.HasDomains() {
		found.domains, err = tolerance.DomainsSurvivable(ctx, s.Stores, disks)
	}
	found.complete = err == nil
	return found
}

// nameFiles returns up to limit of the files, by path.
func nameFiles(ctx context.Context, st *stores.Stores, inodes map[uint64]bool, limit int) ([]DamagedFile, error) {
	chosen := map[uint64]bool{}
	for _, ino := range slices.Sorted(maps.Keys(inodes))[:min(len(inodes), limit)] {
		chosen[ino] = true
	}
	paths, err := tree.Paths(ctx, st.Meta, chosen)
	files := []DamagedFile{}
	for ino := range chosen {
		files = append(files, DamagedFile{cmp.Or(paths[ino], fmt.Sprintf("(inode %d, which has no name)", ino)), ino})
	}
	slices.SortFunc(files, func(a, b DamagedFile) int { return cmp.Compare(a.Path, b.Path) })
	return files, err
}
