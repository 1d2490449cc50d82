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

// A pendingWrite is a write(2) that has yet to be answered.
type pendingWrite struct {
	span
	storing sync.WaitGroup
	err     error // set once storing is over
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
	w := &pendingWrite{span: s}
	w.storing.Add(1)
	c.change(ino, func(f *watch) { f.writes = append(f.writes, w) })
	defer c.change(ino, func(f *watch) {
		f.writes = slices.DeleteFunc(f.writes, func(other *pendingWrite) bool { return other == w })
	})
	func() {
		defer w.storing.Done()
		w.err = store()
	}()
	wrong := s
	if w.err == nil {
		wrong = c.takeStale(ino, s)
	}
	if !wrong.empty() {
		c.evictBeforeReply(ino, wrong)
	}
	return w.err
}

// refuseWriteback takes mapped pages out of the cache that could not be stored.
// They cannot go until the reply has ended their writeback.
func (c *pageCache) refuseWriteback(ino uint64, s span) {
	c.change(ino, func(f *watch) { f.exposed = f.exposed.cover(s.widen(pageSize)) })
	c.startEviction(ino, func() { c.evict(ino, s) })
}

func (c *pageCache) evictBeforeReply(ino uint64, s span) {
	select {
	case <-c.startEviction(ino, func() { c.evictWritten(ino, s) }):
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

// refusalWithin returns a pending write that overlaps a span and fails, or nil.
func (c *pageCache) refusalWithin(ino uint64, s span) *pendingWrite {
	var writes []*pendingWrite
	c.change(ino, func(f *watch) { writes = slices.Clone(f.writes) })
	for _, w := range writes {
		if w.overlaps(s) {
			if w.storing.Wait(); w.err != nil {
				return w
			}
		}
	}
	return nil
}

// noteRead is called before a READ looks at the file.
func (c *pageCache) noteRead(ino uint64, s span) {
	c.change(ino, func(f *watch) { f.reread = f.reread.cover(s.intersect(f.exposed)) })
}

// takeStale returns what may be stale of a write(2) that is stored. The kernel sends
// one for a file at a time, so an eviction that is over by now can harm no later one.
func (c *pageCache) takeStale(ino uint64, s span) (stale span) {
	c.change(ino, func(f *watch) {
		if stale = f.reread.intersect(s); f.evictions == 0 {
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
