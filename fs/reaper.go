package fs

import (
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/stripe"
)

// patientSteps is how much releasing New and Close wait for: about a million
// extents. The rest goes on in the background, or after the next mount.
const patientSteps = 2048

// The reaper releases, in the background, the files that are too large for the
// operation that let go of them.
type reaper struct {
	mu        sync.Mutex
	queue     []uint64
	postponed map[uint64]bool // refused by a full index; the next enqueue adds them

	steps   atomic.Uint64 // taken so far, by anyone
	wake    chan struct{}
	closing atomic.Bool
	running sync.WaitGroup
}

func (r *reaper) enqueue(inos ...uint64) {
	r.mu.Lock()
	r.queue = append(append(r.queue, inos...), slices.Sorted(maps.Keys(r.postponed))...)
	r.postponed = nil
	r.mu.Unlock()
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func (r *reaper) postpone(ino uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.postponed == nil {
		r.postponed = map[uint64]bool{}
	}
	r.postponed[ino] = true
}

func (r *reaper) first() (ino uint64, ok bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.queue) == 0 {
		return 0, false
	}
	return r.queue[0], true
}

// finished takes the file off the queue, unless someone else was quicker.
func (r *reaper) finished(ino uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.queue) > 0 && r.queue[0] == ino {
		r.queue = r.queue[1:]
	}
}

// reap works on the queue for at most so many steps, and reports whether it is empty.
func (f *FS) reap(steps int) (empty bool) {
	for range steps {
		ino, ok := f.reaper.first()
		if !ok {
			return true
		}
		if f.advanceOrphan(ino) {
			f.reaper.finished(ino)
		}
	}
	return false
}

func (f *FS) startReaper() error {
	r := &f.reaper
	r.wake = make(chan struct{}, 1)
	for from, more := uint64(0), !f.volume.ReadOnly(); more; {
		var found []uint64
		if err := f.meta.View(func(tx *metadata.Tx) error {
			tx.Orphans(from, func(ino uint64) bool {
				found, from = append(found, ino), ino+1
				return len(found) < stepRecords
			})
			return nil
		}); err != nil {
			return err
		}
		r.enqueue(found...)
		more = len(found) == stepRecords && from != 0
	}
	f.reap(patientSteps)
	r.running.Go(func() {
		for !r.closing.Load() {
			if f.reap(1) {
				<-r.wake
			}
		}
	})
	return nil
}

func (f *FS) stopReaper() {
	r := &f.reaper
	r.closing.Store(true)
	// In order, so that the same run writes the same bytes.
	r.enqueue(slices.Sorted(slices.Values(f.holds.dropAll()))...)
	r.running.Wait()
	f.reap(patientSteps)
}

// withSpace runs an operation that needs space. If there is none, the store's
// reclaimer may have deleted files released, and run it again.
func (f *FS) withSpace(try func() error) error {
	return f.errno(stripe.ReclaimerOf(f.stripes).ForOperation(deletedFiles{f}, try))
}

// deletedFiles is the reaper as the store's reclaimer sees it.
type deletedFiles struct{ fs *FS }

func (d deletedFiles) Steps() uint64 { return d.fs.reaper.steps.Load() }

func (d deletedFiles) Finish() {
	d.fs.reaper.enqueue()
	d.fs.reap(math.MaxInt)
}
