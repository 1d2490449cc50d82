package index

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
)

// A generation is the pages that were stored during one period, as one database.
// That is opened when it is first needed, and only after its files have been verified.
type generation struct {
	generationRecord
	path    string
	lastUse atomic.Uint64

	// These belong to the writer.
	listed bool // a manifest that may be durable names it
	swept  bool // its pages have been asked to move

	suspect atomic.Bool // a page of it was bad

	mu      sync.RWMutex // held alone to open or close the database
	open    atomic.Pointer[database]
	failure error
}

func generationName(number uint32) string {
	return generationPrefix + strconv.FormatUint(uint64(number), 10)
}

func newGeneration(folder string, r generationRecord) *generation {
	return &generation{generationRecord: r, path: filepath.Join(folder, generationName(r.number))}
}

// load also reports whether it had to open the database.
func (g *generation) load(place uint64, buffer []byte) (page []byte, opened bool, err error) {
	g.mu.RLock()
	if d := g.open.Load(); d != nil {
		defer g.mu.RUnlock()
		page, err = d.load(place, buffer)
		return page, false, err
	}
	g.mu.RUnlock()
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.open.Load() == nil {
		if err := g.reopen(false); err != nil {
			return nil, false, err
		}
	}
	page, err = g.open.Load().load(place, buffer)
	return page, true, err
}

// reopen opens a database that is closed. The caller holds the lock alone.
func (g *generation) reopen(writable bool) error {
	if g.failure != nil {
		return g.failure
	}
	err := rewind(g.path, g.files)
	if err == nil && writable {
		err = layBallast(g.path)
	}
	if err == nil && writable && len(g.files) > 0 {
		err = capValueLogs(g.path, g.files)
	}
	var d *database
	if err == nil {
		d, err = openDatabase(g.path, writable)
	}
	if errors.Is(err, ErrFull) {
		return err
	} else if err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	g.open.Store(d)
	return nil
}

func (g *generation) writable() bool {
	d := g.open.Load()
	return d != nil && d.writable
}

func (g *generation) makeWritable() error {
	if g.writable() {
		return nil
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if err := g.closeDatabase(); err != nil {
		return errors.Join(ErrDamaged, err)
	}
	return g.reopen(true)
}

// seal makes all that was stored durable, and vouches for its files.
func (g *generation) seal() error {
	if !g.writable() {
		return g.failure
	}
	err := g.open.Load().flush()
	g.mu.Lock()
	defer g.mu.Unlock()
	if err = errors.Join(err, g.closeDatabase()); err == nil {
		g.files, err = vouch(g.path, g.files)
	}
	if err != nil {
		g.failure = fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return g.failure
}

func (g *generation) closeDatabase() error {
	d := g.open.Swap(nil)
	if d == nil {
		return nil
	}
	if d.writable {
		os.Remove(filepath.Join(g.path, ballastName))
	}
	return d.close()
}

// rest closes the database if it is open for reading, and not in use.
func (g *generation) rest() {
	if g.mu.TryLock() {
		defer g.mu.Unlock()
		if !g.writable() {
			_ = g.closeDatabase() // it is verified before it is opened again
		}
	}
}

// close ends all use. What was stored since the last seal is lost.
func (g *generation) close() {
	g.mu.Lock()
	defer g.mu.Unlock()
	_ = g.closeDatabase() // as above
	g.failure = os.ErrClosed
}
