package metadata

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/metadata/internal/index"
	"github.com/ecfs/ecfs/metadata/internal/pages"
)

// ErrIndexFull refuses a change because the index cannot be written, and memory
// can hold no more of its pages. Changes are taken again once it can.
var ErrIndexFull = errors.New("the index has no room, and memory holds no more of it")

const (
	scratchSuffix = ".scratch"
	minCacheBytes = 256 << 10
	minStuckBytes = 8 << 20
)

// A localIndex is the present tables, and the folder behind their cache.
type localIndex struct {
	tables   atomic.Pointer[tables] // replaced only while the store's lock is held, perhaps shared
	folder   *index.Folder          // nil if there is none
	scratch  bool
	budget   int64 // of the cache
	maxStuck int64 // dirty bytes that may wait for an index which cannot be written
	logger   *slog.Logger
	exposure string // a warning, if the folder lies outside the disks' encryption

	reads, lockedReads atomic.Uint64

	mu           sync.Mutex // guards the rest; nothing waits under it
	problem      error      // why there are no stored pages
	restores     int
	restoreCause error
}

func (x *localIndex) attach(name string, o Options) {
	if o.Memory <= 0 {
		o.Memory = defaultMemory
	}
	// The rest of the store's quarter is for Badger and commits.
	x.budget, x.maxStuck, x.logger = max(o.Memory*3/16, minCacheBytes), max(o.Memory*7/32, minStuckBytes), o.Logger
	x.tables.Store(x.tablesIn(nil, nil))
	if o.IndexDir == "" {
		return
	}
	removeAbandoned(filepath.Join(o.IndexDir, name+scratchSuffix))
	if x.scratch = o.FreshIndex || o.Salvage; x.scratch {
		name += scratchSuffix
	}
	var err error
	if x.folder, err = index.Lock(filepath.Join(o.IndexDir, name), o.Memory/16); err != nil {
		x.keepInMemory(err)
	}
}

func (x *localIndex) current() *tables { return x.tables.Load() }

// saved reports whether the tables are to outlive the mount.
func (x *localIndex) saved(t *tables) bool { return t.stored != nil && !x.scratch }

func (x *localIndex) keepInMemory(cause error) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.problem == nil {
		x.logger.Warn("keeping the index in memory", "cause", cause)
	}
	x.problem = cause
}

// countRestore notes that the index, or a page of it, is read from the disks, and
// returns how often that has been.
func (x *localIndex) countRestore(cause error) int {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.restores, x.restoreCause = x.restores+1, cause
	return x.restores
}

// tablesIn returns empty tables, in memory if there is no set of pages.
func (x *localIndex) tablesIn(stored *index.Pages, failure error) *tables {
	if failure != nil {
		x.keepInMemory(failure)
	}
	return newTables(pages.New(x.budget), stored, x.budget)
}

// reset returns empty tables in an emptied folder.
func (x *localIndex) reset() *tables {
	if x.folder == nil {
		return x.tablesIn(nil, nil)
	}
	return x.tablesIn(x.folder.Reset())
}

// refusal returns an error if the tables may take no more changes.
func (x *localIndex) refusal(t *tables) error { return refusalPast(t, x.maxStuck) }

// replayRefusal allows more. A replay must hold what the last mount did when it
// began to refuse, and also the pages which that had stored and not saved.
func (x *localIndex) replayRefusal(t *tables) error { return refusalPast(t, 2*x.maxStuck) }

func refusalPast(t *tables, dirtyBytes int64) error {
	if t.public.Dirty() <= dirtyBytes || t.stored == nil {
		return nil
	}
	if cause := t.writer.trouble(); cause != nil {
		return fmt.Errorf("%w: %w; free some space there, or put the index elsewhere", ErrIndexFull, cause)
	}
	return nil
}

func (x *localIndex) close() {
	if t := x.current(); t.stored != nil {
		t.stored.Close()
		t.public.Evict(0) // whoever keeps the closed store need not keep its cache
	}
	if x.folder != nil && x.scratch {
		x.folder.Remove()
	} else if x.folder != nil {
		x.folder.Unlock()
	}
}

func (x *localIndex) describe(stats *Stats) {
	t := x.current()
	x.mu.Lock()
	defer x.mu.Unlock()
	stats.Keys, stats.Bytes = t.totals().Keys, t.bytes()
	stats.CachedBytes = t.public.Cached() + t.content.Cached()
	stats.PageReads, stats.LockedPageReads = x.reads.Load(), x.lockedReads.Load()
	stats.IndexExposure, stats.IndexProblem = x.exposure, describe(x.problem)
	stats.IndexRestores, stats.RestoreCause = x.restores, describe(x.restoreCause)
	if t.stored != nil {
		stats.IndexPath, stats.IndexBytes, stats.IndexProblem = x.folder.Path(), t.stored.Size(), describe(t.writer.trouble())
	}
}

// maxRestarts ends the restarts of a function whose pages do not fit in the cache together.
func (x *localIndex) maxRestarts() int { return int(x.budget>>16) + 8 }
