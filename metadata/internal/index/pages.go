package index

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	// A generation is replaced once it holds twice the live bytes and this much.
	garbageSlack = 8 << 20
	// It is also replaced when mounts, which leave two files each, have left this many.
	fileSlack = 64
	moveStep  = 1 << 20
)

type place struct{ generation, size uint32 }

// Pages is the content of a folder. Load may run beside any other method.
type Pages struct {
	folder string
	size   atomic.Int64

	writing sync.Mutex
	closed  bool
	failure error
	live    int64
	toMove  []uint64
	sums    []fileSum // as last verified

	// These change under both locks.
	reading           sync.RWMutex
	places            map[uint64]place
	current, retiring *generation
}

// Size returns the bytes of pages in the folder, garbage included.
func (p *Pages) Size() int64 { return p.size.Load() }

// Load appends a page to buffer. The caller must verify it.
func (p *Pages) Load(id uint64, buffer []byte) ([]byte, error) {
	p.reading.RLock()
	defer p.reading.RUnlock()
	at, ok := p.places[id]
	if !ok {
		return nil, fmt.Errorf("%w: no such page", ErrDamaged)
	}
	if at.generation == p.current.number {
		return p.current.load(id, buffer)
	}
	return p.retiring.load(id, buffer)
}

// Store writes pages, and forgets the dropped ones even if it fails.
func (p *Pages) Store(ids []uint64, pages [][]byte, dropped []uint64) error {
	p.writing.Lock()
	defer p.writing.Unlock()
	if p.closed {
		return os.ErrClosed
	}
	p.reading.Lock()
	for _, id := range dropped {
		p.live -= int64(p.places[id].size)
		delete(p.places, id)
	}
	p.reading.Unlock()
	if len(ids) == 0 {
		return nil
	}
	if err := p.write(ids, pages); err != nil {
		return err
	}
	// Moving outpaces writing, so the old generation is gone before the new one is stale.
	return p.move(2 * total(pages))
}

func total(pages [][]byte) (bytes int64) {
	for _, page := range pages {
		bytes += int64(len(page))
	}
	return bytes
}

func (p *Pages) write(ids []uint64, pages [][]byte) error {
	if p.failure != nil {
		return p.failure
	}
	if err := checkRoom(p.folder, total(pages)); err != nil {
		return err
	}
	// Badger dies on a write that follows a failed one.
	if p.failure = p.makeWritable(); p.failure == nil {
		p.failure = p.current.store(ids, pages)
	}
	if p.failure != nil {
		return p.failure
	}
	p.size.Add(total(pages))
	p.reading.Lock()
	defer p.reading.Unlock()
	for i, id := range ids {
		p.live += int64(len(pages[i])) - int64(p.places[id].size)
		p.places[id] = place{p.current.number, uint32(len(pages[i]))}
	}
	return nil
}

func (p *Pages) wasteful() bool {
	g := p.current
	return g != nil && p.retiring == nil &&
		(g.bytes > 2*p.live+garbageSlack || int64(g.files) > fileSlack+4*p.live/valueLogBytes)
}

// makeWritable opens Badger for writing at the last moment, so that a mount
// which never needs to keeps its manifest through a crash.
func (p *Pages) makeWritable() error {
	if p.current != nil && p.current.writable && !p.wasteful() {
		return nil
	}
	if err := os.Remove(filepath.Join(p.folder, manifestName)); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if err := layBallast(p.folder); err != nil {
		return err
	}
	if p.current == nil || p.wasteful() {
		return p.beginGeneration()
	}
	p.reading.Lock()
	defer p.reading.Unlock()
	if err := p.current.close(); err != nil {
		return errors.Join(ErrDamaged, err)
	}
	// Badger parses its files anew, and they may have changed since the mount.
	if err := verifyStructure(p.current.path, p.sums); err != nil {
		return errors.Join(ErrDamaged, err)
	}
	if err := p.current.open(true); err != nil {
		return errors.Join(ErrDamaged, err)
	}
	return nil
}

func (p *Pages) beginGeneration() error {
	next := newGeneration(p.folder, 1)
	if p.current != nil {
		next = newGeneration(p.folder, p.current.number+1)
	}
	if err := os.RemoveAll(next.path); err != nil {
		return err
	}
	if err := next.open(true); err != nil {
		return err
	}
	p.toMove, p.sums = slices.Sorted(maps.Keys(p.places)), nil
	p.reading.Lock()
	defer p.reading.Unlock()
	p.current, p.retiring = next, p.current
	return nil
}

// move copies about quota bytes of live pages out of the retiring generation,
// and deletes it once it has none.
func (p *Pages) move(quota int64) error {
	for p.retiring != nil && len(p.toMove) > 0 {
		if quota <= 0 {
			return nil
		}
		var ids []uint64
		var pages [][]byte
		rest := p.toMove
		for bytes := 0; len(rest) > 0 && bytes < moveStep && len(ids) < 1024; rest = rest[1:] {
			if at, ok := p.places[rest[0]]; ok && at.generation == p.retiring.number {
				page, err := p.retiring.load(rest[0], nil)
				if err != nil {
					return err
				}
				ids, pages, bytes = append(ids, rest[0]), append(pages, page), bytes+len(page)
			}
		}
		if err := p.write(ids, pages); err != nil {
			return err
		}
		p.toMove, quota = rest, quota-total(pages)
	}
	old := p.retiring
	if old == nil {
		return nil
	}
	p.reading.Lock()
	p.retiring = nil
	p.reading.Unlock()
	p.size.Add(-old.bytes)
	_ = old.close() // nothing in it is wanted
	return os.RemoveAll(old.path)
}

// Close closes Badger. Without Seal, pages that were stored will not be trusted again.
func (p *Pages) Close() {
	p.writing.Lock()
	defer p.writing.Unlock()
	_ = p.close() // as above
}

func (p *Pages) close() (err error) {
	if p.closed {
		return os.ErrClosed
	}
	p.closed = true
	os.Remove(filepath.Join(p.folder, ballastName))
	p.reading.Lock()
	defer p.reading.Unlock()
	for _, g := range [...]*generation{p.current, p.retiring} {
		if g != nil {
			err = errors.Join(err, g.close())
		}
	}
	return err
}
