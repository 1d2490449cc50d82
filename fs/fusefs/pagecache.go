package fusefs

import (
	"os"
	"slices"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

var pageSize = int64(os.Getpagesize())

// A notifier is the part of a fuse.Server that reaches into the page cache.
type notifier interface {
	InodeNotify(ino uint64, off, length int64) fuse.Status
	InodeRetrieveCache(ino uint64, off int64, dest []byte) (int, fuse.Status)
}

// A pageCache keeps the kernel's pages equal to the stored files. The kernel
// copies bytes into its pages before it asks for them to be stored, and leaves
// them there if that fails.
type pageCache struct {
	kernel notifier
	// patience bounds a handler's wait for an eviction, which may itself be
	// waiting for that handler's reply.
	patience time.Duration

	mu      sync.Mutex
	watches map[uint64]*watch // by inode
}

// A watch follows one file while its pages may differ from what is stored.
type watch struct {
	writes    []*pendingWrite
	evictions int // under way
	// An eviction that no reply waited for can take a page from under a later
	// write. If the page is then read before that write arrives, it is stale.
	exposed, reread span
}

// A pendingWrite is a write(2) whose bytes may be in the pages and not in the
// file: it is being stored, or it failed and its pages are being evicted.
type pendingWrite struct {
	span
	storing sync.WaitGroup
	err     error  // set once storing is over
	refused []span // under pageCache.mu: if it fails, the parts that no later write has replaced
}

// evictionPatience is short before Linux 7.1. Those kernels may not tell which
// page a writer has locked, and they mark a failed write's pages stale themselves.
func evictionPatience(release string) time.Duration {
	if releaseAtLeast(release, 7, 1, 0) {
		return 5 * time.Second
	}
	return 20 * time.Millisecond
}

// evict has the kernel write back the dirty pages of a span, and drop them all.
// It waits for every page that is locked or being written.
func (c *pageCache) evict(ino uint64, s span) (ok bool) {
	return s.empty() || c.kernel.InodeNotify(ino, s.start, s.end-s.start).Ok()
}

// evictWritten is evict for the span of a write(2) that awaits its reply. The
// writer keeps a last, partial page locked if the rest of it was not cached.
// The kernel will never show that page, and does not hand it out when asked.
func (c *pageCache) evictWritten(ino uint64, s span) {
	last := roundDown(s.end-1, pageSize)
	if s.start > last || s.end < last+pageSize {
		if n, code := c.kernel.InodeRetrieveCache(ino, last, make([]byte, 1)); n == 0 && code.Ok() {
			s.end = last
		}
	}
	c.evict(ino, s)
}

// write runs store for a write(2). If that fails, it takes the bytes out of the
// cache before their writer can look.
func (c *pageCache) write(ino uint64, s span, store func() error) error {
	w := &pendingWrite{span: s, refused: []span{s}}
	w.storing.Add(1)
	c.change(ino, func(f *watch) { f.writes = append(f.writes, w) })
	func() {
		defer w.storing.Done()
		w.err = store()
	}()
	if w.err != nil {
		// The eviction writes dirty pages back, perhaps after the reply.
		c.evictBeforeReply(ino, s, func() { c.change(ino, func(f *watch) { f.drop(w) }) })
		return w.err
	}
	if stale := c.noteStored(ino, w); !stale.empty() {
		c.evictBeforeReply(ino, stale, func() {})
	}
	return nil
}

func (f *watch) drop(w *pendingWrite) {
	f.writes = slices.DeleteFunc(f.writes, func(other *pendingWrite) bool { return other == w })
}

// refuseWriteback takes mapped pages out of the cache that could not be stored.
// They cannot go until the reply has ended their writeback.
func (c *pageCache) refuseWriteback(ino uint64, s span) {
	c.change(ino, func(f *watch) { f.exposed = f.exposed.cover(s.widen(pageSize)) })
	c.startEviction(ino, func() { c.evict(ino, s) })
}

// evictBeforeReply calls ended when the eviction is over, even if it has not waited that long.
func (c *pageCache) evictBeforeReply(ino uint64, s span, ended func()) {
	select {
	case <-c.startEviction(ino, func() { c.evictWritten(ino, s); ended() }):
	case <-time.After(c.patience):
		c.change(ino, func(f *watch) { f.exposed = f.exposed.cover(s.widen(pageSize)) })
	}
}

func (c *pageCache) startEviction(ino uint64, evict func()) <-chan struct{} {
	c.change(ino, func(f *watch) { f.evictions++ })
	done := make(chan struct{})
	go func() {
		defer close(done)
		evict()
		c.change(ino, func(f *watch) { f.evictions-- })
	}()
	return done
}

// storable returns the parts of a span whose pages hold no bytes of a failed
// write(2). If that is not all of it, it also returns why such a write failed.
func (c *pageCache) storable(ino uint64, s span) (parts []span, refusal error) {
	var writes []*pendingWrite
	c.change(ino, func(f *watch) { writes = slices.Clone(f.writes) })
	parts = []span{s}
	for _, w := range writes {
		if !w.overlaps(s) {
			continue
		}
		if w.storing.Wait(); w.err == nil {
			continue
		}
		c.mu.Lock()
		for _, refused := range w.refused {
			if refused.overlaps(s) {
				parts, refusal = without(parts, refused), w.err
			}
		}
		c.mu.Unlock()
	}
	return parts, refusal
}

// noteRead is called before a READ looks at the file.
func (c *pageCache) noteRead(ino uint64, s span) {
	c.change(ino, func(f *watch) { f.reread = f.reread.cover(s.intersect(f.exposed)) })
}

// noteStored ends a write(2) that succeeded, and returns what may be stale of it. The kernel
// sends one for a file at a time, so an eviction that is over by now can harm no later one.
func (c *pageCache) noteStored(ino uint64, w *pendingWrite) (stale span) {
	c.change(ino, func(f *watch) {
		f.drop(w)
		for _, earlier := range f.writes {
			earlier.refused = without(earlier.refused, w.span)
		}
		if stale = f.reread.intersect(w.span); f.evictions == 0 {
			f.exposed, f.reread = span{}, span{}
		}
	})
	return stale
}

// forget is called when the kernel has dropped a file, and so its pages.
func (c *pageCache) forget(ino uint64) {
	c.change(ino, func(f *watch) { f.exposed, f.reread = span{}, span{} })
}

// change calls do under the lock, and keeps the watch only while it has a use.
func (c *pageCache) change(ino uint64, do func(*watch)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f := c.watches[ino]
	if f == nil {
		f = &watch{}
	}
	if do(f); len(f.writes) == 0 && f.evictions == 0 && f.exposed.empty() {
		delete(c.watches, ino)
		return
	}
	if c.watches == nil {
		c.watches = map[uint64]*watch{}
	}
	c.watches[ino] = f
}
