package rebuild

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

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

// The surveyor lets Status answer at once, however long the walk takes.
type surveyor struct {
	mu       sync.Mutex
	last     findings
	lastOf   surveyKey
	restTill time.Time     // a long walk is not repeated at once
	running  chan struct{} // closed when the walk under way ends
	closed   bool
}

type surveyKey struct {
	changes, damage uint64
	moves           int64
	churn           churn
	damaged         int
	degraded        int // a repair counts only from the commit after its move
	metadataSpare   int
}

func (s *surveyor) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
}

func (v *Volume) quickSurvey(r stripe.Redundancy, disks roster) findings {
	s, damage := &v.surveyor, v.knownDamage()
	if r.Lost == 0 && len(damage) == 0 && !disks.hasDomains() {
		return findings{complete: true}
	}
	key := surveyKey{v.Array.Changes(), v.damage.version.Load(), v.moves.Load(), v.churn(), len(damage), r.Degraded, v.Meta.Spare()}
	s.mu.Lock()
	if s.running == nil && s.lastOf != key && !s.closed && !time.Now().Before(s.restTill) {
		done := make(chan struct{})
		s.running = done
		v.workers.Go(func() {
			defer close(done)
			began := time.Now()
			found := v.survey(v.life)
			s.mu.Lock()
			defer s.mu.Unlock()
			s.last, s.lastOf, s.running = found, key, nil
			if took := time.Since(began); took > surveyPatience {
				s.restTill = time.Now().Add(4 * took)
			}
		})
	}
	running := s.running
	s.mu.Unlock()
	if running != nil {
		// An offline command has no later chance to ask.
		var impatient <-chan time.Time
		if v.options.Background {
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
		// The verdict must not wait for the names.
		for id, ranges := range damage {
			if v.touchesFiles(id, ranges) {
				return findings{fileCount: 1}
			}
		}
	}
	return found
}

func (v *Volume) survey(ctx context.Context) findings {
	var found findings
	inodes, err := v.damagedInodes(ctx)
	if err == nil {
		found.fileCount = len(inodes)
		found.files, err = v.nameFiles(ctx, inodes, mostFilesListed)
	}
	if disks := v.roster(); err == nil && disks.hasDomains() {
		found.domains, err = v.domainsSurvivable(ctx, disks)
	}
	found.complete = err == nil
	return found
}

// nameFiles returns up to limit of the files, by path.
func (v *Volume) nameFiles(ctx context.Context, inodes map[uint64]bool, limit int) ([]DamagedFile, error) {
	chosen := map[uint64]bool{}
	for _, ino := range slices.Sorted(maps.Keys(inodes))[:min(len(inodes), limit)] {
		chosen[ino] = true
	}
	paths, err := tree.Paths(ctx, v.Meta, chosen)
	files := []DamagedFile{}
	for ino := range chosen {
		files = append(files, DamagedFile{cmp.Or(paths[ino], fmt.Sprintf("(inode %d, which has no name)", ino)), ino})
	}
	slices.SortFunc(files, func(a, b DamagedFile) int { return cmp.Compare(a.Path, b.Path) })
	return files, err
}
