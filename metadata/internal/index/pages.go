package index

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"slices"
	"sync"
	"sync/atomic"
)

// pageOverhead is about what Badger adds to a page. It also makes an empty one count.
const pageOverhead = 64

// Pages is one set of pages in a folder. A page is written once, at a new place:
// the number of its generation, and its own within that. Load, Size and Suspect
// may run beside any method.
type Pages struct {
	folder *Folder
	size   atomic.Int64
	uses   atomic.Uint64

	writing sync.Mutex
	head    *generation // the one that takes new pages, if any
	live    int64
	failure error

	mu          sync.RWMutex // the map changes under both locks
	generations map[uint32]*generation
}

func (f *Folder) newPages() *Pages { return &Pages{folder: f, generations: map[uint32]*generation{}} }

// Size returns the bytes of pages in the set, garbage included.
func (p *Pages) Size() int64 { return p.size.Load() }

func generationOf(place uint64) uint32 { return uint32(place >> 32) }

func (p *Pages) find(place uint64) *generation {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.generations[generationOf(place)]
}

// Load appends a page to buffer. The caller must verify it. ErrDamaged means that
// more than this page is lost.
func (p *Pages) Load(place uint64, buffer []byte) ([]byte, error) {
	g := p.find(place)
	if g == nil {
		return nil, fmt.Errorf("%w: it has no generation %d", ErrDamaged, generationOf(place))
	}
	g.lastUse.Store(p.uses.Add(1))
	page, opened, err := g.load(place, buffer)
	if opened {
		p.limitOpen()
	}
	return page, err
}

// limitOpen closes the databases that were read longest ago.
func (p *Pages) limitOpen() {
	type use struct {
		*generation
		last uint64
	}
	var open []use
	p.mu.RLock()
	for _, g := range p.generations {
		if g.open.Load() != nil {
			open = append(open, use{g, g.lastUse.Load()})
		}
	}
	p.mu.RUnlock()
	slices.SortFunc(open, func(a, b use) int { return cmp.Compare(a.last, b.last) })
	for _, g := range open[:max(0, len(open)-p.folder.maxOpen)] {
		g.rest()
	}
}

// Store writes pages, and returns their places.
func (p *Pages) Store(pages [][]byte) ([]uint64, error) {
	p.writing.Lock()
	defer p.writing.Unlock()
	if p.failure != nil {
		return nil, p.failure
	}
	var bytes int64
	for _, page := range pages {
		bytes += int64(len(page)) + pageOverhead
	}
	if err := checkRoom(p.folder.path, bytes); err != nil {
		return nil, err
	}
	if err := p.readyHead(); err != nil {
		return nil, err
	}
	g, places := p.head, make([]uint64, len(pages))
	for i := range places {
		g.pages++
		places[i] = uint64(g.number)<<32 | uint64(g.pages)
	}
	// Badger dies on a write that follows a failed one.
	if p.failure = g.open.Load().store(places, pages); p.failure != nil {
		return nil, p.failure
	}
	g.bytes, g.live, p.live = g.bytes+bytes, g.live+bytes, p.live+bytes
	p.size.Add(bytes)
	return places, nil
}

func (p *Pages) readyHead() error {
	if p.head != nil && (p.finished(p.head) || p.head.pages > math.MaxInt32) {
		if err := p.endHead(); err != nil {
			return err
		}
	}
	if p.head != nil {
		return p.head.makeWritable()
	}
	g := newGeneration(p.folder.path, generationRecord{number: p.folder.lastGeneration.Add(1)})
	if err := os.MkdirAll(g.path, 0o700); err != nil {
		return err
	}
	if err := g.makeWritable(); err != nil {
		_ = os.RemoveAll(g.path) // the next mount would
		if errors.Is(err, ErrDamaged) {
			// No stored page is lost, so the set is not damaged.
			return fmt.Errorf("cannot make %s: %s", g.path, err.Error())
		}
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.head, p.generations[g.number] = g, g
	return nil
}

func (p *Pages) endHead() error {
	if p.failure = p.head.seal(); p.failure == nil {
		p.head = nil
	}
	return p.failure
}

// Release counts a page as garbage.
func (p *Pages) Release(place uint64, size int) {
	p.writing.Lock()
	defer p.writing.Unlock()
	if g := p.generations[generationOf(place)]; g != nil {
		g.live -= int64(size) + pageOverhead
		p.live -= int64(size) + pageOverhead
	}
}

// Close closes Badger. Pages that were stored after the last Draft are lost.
func (p *Pages) Close() {
	p.writing.Lock()
	defer p.writing.Unlock()
	p.failure = os.ErrClosed
	for _, g := range p.generations {
		g.close()
	}
}

// Remove closes the set and deletes its pages.
func (p *Pages) Remove() {
	p.Close()
	p.writing.Lock()
	defer p.writing.Unlock()
	for _, g := range slices.Collect(maps.Values(p.generations)) {
		p.delete(g)
	}
}

func (p *Pages) delete(g *generation) {
	p.mu.Lock()
	delete(p.generations, g.number)
	p.mu.Unlock()
	p.size.Add(-g.bytes)
	g.close()
	_ = os.RemoveAll(g.path) // the next mount tries again
}
