package pages

import (
	"bytes"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/ecfs/ecfs/metadata/internal/entry"
)

const (
	pageBytes  = 16 << 10 // a page with more splits, unless it is one entry
	arenaBytes = 18 << 10 // a size class of the Go allocator, with room for rewrites
	mergeBytes = pageBytes / 4
	nodeBytes  = 320 // a cached page's own structures and bounds
)

// A page is a sorted run of entries. It holds no pointers to them, so the
// garbage collector never walks the cache.
type page struct {
	arena   []byte
	offsets []uint32 // into arena, in key order
	live    int      // bytes of arena in use
	follows int      // where an insert would continue an ascending run

	// In a directory page, each entry's page if that is cached.
	children []atomic.Pointer[node]
}

func decodePage(run []byte) (*page, error) {
	p := &page{arena: run, live: len(run), follows: -1, offsets: make([]uint32, 0, 256)}
	for at := 0; at < len(run); {
		e, err := entry.Parse(run[at:])
		if err != nil {
			return nil, err
		}
		if e.Deletes() || at > 0 && bytes.Compare(p.at(p.len()-1).Key(), e.Key()) >= 0 {
			return nil, errors.New("a page's entries are out of order")
		}
		p.offsets = append(p.offsets, uint32(at))
		at += len(e)
	}
	return p, nil
}

func (p *page) len() int { return len(p.offsets) }

func (p *page) at(i int) entry.Entry { return entry.At(p.arena[p.offsets[i]:]) }

func (p *page) footprint() int64 {
	return int64(cap(p.arena) + 4*cap(p.offsets) + 8*cap(p.children) + nodeBytes)
}

// appendTo appends the page as it is stored.
func (p *page) appendTo(run []byte) []byte {
	for i := range p.len() {
		run = append(run, p.at(i)...)
	}
	return run
}

// search returns the index of the least entry at or after key.
func (p *page) search(key []byte) (i int, found bool) {
	low, high := 0, p.len()
	for low < high {
		middle := (low + high) / 2
		switch order := bytes.Compare(entry.Entry(p.arena[p.offsets[middle]:]).Key(), key); {
		case order == 0:
			return middle, true
		case order < 0:
			low = middle + 1
		default:
			high = middle
		}
	}
	return low, false
}

func (p *page) insert(i int, e entry.Entry) {
	if len(p.arena)+len(e) > cap(p.arena) {
		p.repack(len(e))
	}
	p.offsets = slices.Insert(p.offsets, i, uint32(len(p.arena)))
	p.arena = append(p.arena, e...)
	p.live += len(e)
}

func (p *page) remove(i int) {
	size := len(p.at(i))
	if int(p.offsets[i])+size == len(p.arena) {
		p.arena = p.arena[:p.offsets[i]]
	}
	p.live -= size
	p.offsets = slices.Delete(p.offsets, i, i+1)
}

func (p *page) replace(i int, e entry.Entry) {
	if old := p.at(i); len(e) <= len(old) {
		copy(old, e)
		p.live -= len(old) - len(e)
		return
	}
	p.remove(i)
	p.insert(i, e)
}

// repack moves the entries to a new arena with room for extra bytes more.
func (p *page) repack(extra int) {
	arena := make([]byte, 0, max(arenaBytes, p.live+extra))
	for i := range p.offsets {
		e := p.at(i)
		p.offsets[i] = uint32(len(arena))
		arena = append(arena, e...)
	}
	p.arena = arena
}

// middle returns the index that halves the bytes, with an entry on each side.
func (p *page) middle() int {
	i, size := 1, len(p.at(0))
	for ; i < p.len()-1 && size+len(p.at(i))/2 < p.live/2; i++ {
		size += len(p.at(i))
	}
	return i
}

// cut moves the entries from index i on to a new page.
func (p *page) cut(i int) *page {
	right := &page{arena: p.arena, offsets: append(make([]uint32, 0, p.len()), p.offsets[i:]...), follows: -1}
	for j := range right.offsets {
		right.live += len(right.at(j))
	}
	right.repack(0)
	if p.children != nil {
		right.children = slices.Clone(p.children[i:])
		p.children = slices.Delete(p.children, i, len(p.children))
	}
	p.offsets, p.live = p.offsets[:i], p.live-right.live
	if p.follows > i {
		right.follows, p.follows = p.follows-i, -1
	}
	if cap(p.arena) > max(arenaBytes, p.live+p.live/4) {
		p.repack(0)
	}
	return right
}
