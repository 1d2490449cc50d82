package appender

import (
	"slices"
	"sync"
	"time"

	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/segment"
	"github.com/ecfs/ecfs/stripe/internal/space"
)

// Runs gives files that grow side by side a head each, so that each lies in long runs.
//
// A commit costs a hard disk seeks for every head that has new stripes. So only files
// that gain much between commits write straight to their heads. The others write to
// one interim head, and the mover takes their bytes on when enough have gathered.
type Runs struct {
	appender *Appender
	mover    mover

	mu      sync.Mutex // guards the rest, and all growers and own heads
	now     moment
	growers growerTable
	heads   []*ownHead
	direct  int // of the heads
}

// An ownHead serves one growing file at a time. When that stops, the next one goes
// on in the same segment.
type ownHead struct {
	head
	profile *segment.Profile
	owner   *grower
	direct  bool // its owner writes straight to it
	backlog backlog
}

const (
	mostOwnHeads = 128
	// With less memory than this for each seek that its stripes take to write, a
	// direct head would keep the disks seeking for most of their time.
	memoryPerSeek = 10 << 20
	// With more seeks than this, a commit to slow disks could miss its five seconds.
	mostSeeks = 24
)

// NewRuns returns Runs that store through a.
func NewRuns(a *Appender) *Runs {
	r := &Runs{appender: a}
	r.mover = mover{runs: r, turn: make(chan struct{}, 1)}
	return r
}

// Append stores a user's write to a file, as Appender.Append does. An inode of
// zero is of no file.
func (r *Runs) Append(w *Written, p *segment.Profile, ino uint64, data []byte, alignment, fileOffset int64) error {
	h := headFor(p, space.ForUsers)
	var own *ownHead
	if ino != 0 {
		h.run, own = r.route(p, ino, fileOffset, int64(len(data)))
	}
	h, err := r.appender.appendAt(h, w, p, space.ForUsers, data, alignment, fileOffset)
	if err == nil && h.run == interimRun {
		r.keep(own, *w, data, fileOffset)
	}
	return err
}

// route chooses the head for a write. With the interim head, it also returns the
// one that the bytes are bound for.
func (r *Runs) route(p *segment.Profile, ino uint64, offset, length int64) (runID, *ownHead) {
	size, rotational := sizesFor(p), r.appender.Array.Rotational()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.now.writes++
	r.now.time = time.Now()
	g := r.growers.get(ino, offset, r.now)
	if g.own != nil && g.own.profile != p {
		r.vacate(g.own)
	}
	if !g.follow(offset, length, r.now, size) || g.own == nil && !g.scattered(size) {
		return noRun, nil
	}
	// One that has got its way keeps it for half as much, so that it does not waver.
	if g.own != nil && g.own.direct {
		size.fast /= 2
	}
	fast := g.writesAtLeast(size.fast)
	if !fast && !rotational {
		// Writing its bytes twice would wear the disks, and spare them no seek.
		return noRun, nil
	}
	if g.own == nil && !r.claim(g, p) {
		return crowdRun, nil
	}
	r.setDirect(g.own, fast && (g.own.direct || !rotational || r.direct < r.mostDirect(p)))
	switch {
	case g.own.direct:
		return g.own.run, nil
	case fast:
		// The disks have no time to write its bytes twice.
		return crowdRun, nil
	}
	return interimRun, g.own
}

// mostDirect is how many heads on hard disks may be written straight to.
func (r *Runs) mostDirect(p *segment.Profile) int {
	seeks := min(mostSeeks, r.appender.Memory.Limit/memoryPerSeek)
	return int(max(2, seeks/seeksToWrite(p)))
}

// seeksToWrite is how often a disk seeks to write a head's new stripes: to their
// data and to their parity, or to each lane.
func seeksToWrite(p *segment.Profile) int64 {
	if p.Geometry.Laned() {
		return int64(max(2, p.Rows))
	}
	return 2
}

// setDirect also gives writing more memory while several heads share it.
func (r *Runs) setDirect(h *ownHead, direct bool) {
	if h.direct == direct {
		return
	}
	if h.direct = direct; direct {
		r.direct++
		r.mover.wakeFor(h)
	} else {
		r.direct--
	}
	if r.direct > 1 {
		r.appender.Memory.Widen(h.profile.Columns)
	} else {
		r.appender.Memory.Widen(0)
	}
}

// claim finds g a head: one whose file has stopped, or else a new one.
func (r *Runs) claim(g *grower, p *segment.Profile) bool {
	unused := func(h *ownHead) bool { return h.owner == nil || h.owner.stopped(r.now) }
	if i := slices.IndexFunc(r.heads, func(h *ownHead) bool { return h.profile == p && unused(h) }); i >= 0 {
		r.vacate(r.heads[i])
		g.own = r.heads[i]
	} else if g.own = r.newHead(p); g.own == nil {
		// One of another profile makes way, and is gone with the next commit.
		if i := slices.IndexFunc(r.heads, unused); i >= 0 {
			if f := r.appender.heads.get(r.heads[i].head); f != nil {
				f.Seal()
			}
		}
		return false
	}
	g.own.owner = g
	return true
}

// headMemory is what a head keeps even when idle: its open stripe, its checksum
// tables, and the part-used buffers at both ends of its backlog.
func headMemory(p *segment.Profile) int64 {
	return p.StripeBytes + int64(p.Columns*p.Geometry.TableBytes()) + 2*backlogBuffer
}

// newHead returns nil if there is no memory for one more.
func (r *Runs) newHead(p *segment.Profile) *ownHead {
	memory, all := r.appender.Memory, headMemory(p)
	for _, h := range r.heads {
		all += headMemory(h.profile)
	}
	if len(r.heads) >= mostOwnHeads || all > memory.Limit/4 || !memory.TryKeep(headMemory(p)) {
		return nil
	}
	h := &ownHead{head: head{profile: p.ID, run: firstOwnRun}, profile: p}
	for slices.ContainsFunc(r.heads, func(other *ownHead) bool { return other.head == h.head }) {
		h.run++
	}
	r.heads = append(r.heads, h)
	return h
}

func (r *Runs) vacate(h *ownHead) {
	if h.owner != nil {
		h.owner.own, h.owner = nil, nil
	}
	r.setDirect(h, false)
}

// keep adds a write to a head's backlog, if memory allows.
func (r *Runs) keep(h *ownHead, w Written, data []byte, fileOffset int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	// The head may have been given up while the write waited.
	if h.owner == nil {
		return
	}
	if len(h.backlog.pieces) < 2*keys.RecordsPerStep && r.appender.Memory.TryKeep(int64(len(data))) {
		for _, run := range w.runs {
			n := run.To - run.From
			h.backlog.add(run, fileOffset, data[:n])
			data, fileOffset = data[n:], fileOffset+n
		}
		h.backlog.added = time.Now()
	}
	r.mover.wakeFor(h)
}

// Committed notes a commit, and gives up the heads that have nothing left to do.
func (r *Runs) Committed() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.now.commits++
	r.now.time = time.Now()
	r.heads = slices.DeleteFunc(r.heads, func(h *ownHead) bool {
		if h.owner != nil && !h.owner.stopped(r.now) {
			return false
		}
		// The file keeps the head until another wants it, in case it goes on.
		r.setDirect(h, false)
		if h.backlog.bytes > 0 || r.appender.heads.get(h.head) != nil {
			return false
		}
		r.vacate(h)
		r.appender.Memory.GiveKept(headMemory(h.profile))
		return true
	})
}

// Drain moves every backlog to its head. Call it before the open segments are
// sealed, so that bytes written earlier open no new one afterwards.
func (r *Runs) Drain() { r.mover.drain() }

// Close stops the mover, and drops what it has not moved.
func (r *Runs) Close() { r.mover.close() }
