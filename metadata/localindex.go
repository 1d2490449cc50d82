package metadata

import (
	"errors"
	"log/slog"
	"path/filepath"

	"github.com/ecfs/ecfs/metadata/internal/index"
	"github.com/ecfs/ecfs/metadata/internal/pages"
)

const (
	writebackBytes = 1 << 20 // copied under the store's lock at a time
	scratchSuffix  = ".scratch"
	minCacheBytes  = 256 << 10
)

// A localIndex is the tree of pages, and the folder behind its cache.
type localIndex struct {
	tree     *pages.Tree
	stored   *index.Pages  // nil while the tree is all in memory
	folder   *index.Folder // nil if there is none
	scratch  bool
	budget   int64
	logger   *slog.Logger
	exposure string // a warning, if the folder lies outside the disks' encryption

	problem error // why pages stay in memory
	retryAt int64 // dirty bytes at which to try the folder again

	restores     int
	restoreCause error
}

func (x *localIndex) attach(name string, o Options) {
	if o.Memory <= 0 {
		o.Memory = defaultMemory
	}
	// The rest of the store's quarter is for Badger, the directory and commits.
	x.budget, x.logger = max(o.Memory*3/16, minCacheBytes), o.Logger
	if o.IndexDir == "" {
		return
	}
	removeAbandoned(filepath.Join(o.IndexDir, name+scratchSuffix))
	if x.scratch = o.FreshIndex || o.Salvage; x.scratch {
		name += scratchSuffix
	}
	var err error
	if x.folder, err = index.Lock(filepath.Join(o.IndexDir, name)); err != nil {
		x.keepInMemory(err)
	}
}

func (x *localIndex) keepInMemory(cause error) {
	if x.problem == nil {
		x.logger.Warn("keeping the index in memory", "cause", cause)
	}
	x.problem = cause
}

// reset starts over with an empty tree.
func (x *localIndex) reset() {
	x.resetInMemory()
	if x.folder == nil {
		return
	}
	stored, err := x.folder.Reset()
	if err != nil {
		x.keepInMemory(err)
		return
	}
	x.stored, x.tree, x.problem = stored, pages.New(stored, x.budget), nil
	x.tree.Withhold(fileContent)
}

func (x *localIndex) resetInMemory() {
	if x.stored != nil {
		x.stored.Close()
	}
	x.stored, x.tree, x.retryAt = nil, pages.New(nil, 0), 0
}

func (x *localIndex) close() {
	if x.stored != nil {
		x.stored.Close()
	}
	if x.folder != nil && x.scratch {
		x.folder.Remove()
	} else if x.folder != nil {
		x.folder.Unlock()
	}
}

func (x *localIndex) wantsWriteback() bool {
	return x.stored != nil && x.tree.Dirty() > max(x.budget*3/4, x.retryAt)
}

func (x *localIndex) overfull() bool {
	return x.stored != nil && x.problem == nil && x.tree.Dirty() > x.budget
}

// record takes the outcome of storing w.
func (x *localIndex) record(w *pages.Writeback, err error) {
	if err != nil {
		x.keepInMemory(err)
		x.retryAt = x.tree.Dirty() + x.budget/8
		return
	}
	x.tree.Stored(w)
	x.problem, x.retryAt = nil, 0
}

// writeBack stores pages until at most dirty bytes are left, for a caller that has the tree to itself.
func (x *localIndex) writeBack(dirty int64) error {
	var w pages.Writeback
	for x.stored != nil && x.tree.Dirty() > dirty {
		x.tree.Collect(&w, writebackBytes)
		err := x.stored.Store(w.IDs, w.Pages, w.Dropped)
		if x.record(&w, err); err != nil {
			return err
		}
	}
	return nil
}

// writeBackPages keeps room in the cache, so that no request waits for Badger.
func (s *Store) writeBackPages() {
	var w pages.Writeback
	for s.await(s.writebackDue) {
		s.mu.Lock()
		for more := s.local.wantsWriteback(); more && s.unusable == nil && !s.isClosing(); {
			stored := s.local.stored
			s.local.tree.Collect(&w, int(min(writebackBytes, s.local.budget/8)))
			s.mu.Unlock()
			err := stored.Store(w.IDs, w.Pages, w.Dropped)
			s.mu.Lock()
			switch {
			case stored != s.local.stored: // restored meanwhile
			case errors.Is(err, index.ErrDamaged):
				_ = s.restoreIndex(err) // a failure has stopped the store
			default:
				s.local.record(&w, err)
			}
			s.relieve()
			more = err == nil && s.local.stored != nil && s.local.tree.Dirty() > s.local.budget/2
		}
		s.mu.Unlock()
	}
}
