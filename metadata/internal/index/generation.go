package index

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
)

const (
	memtableBytes = 1 << 20 // keys and pointers only: enough for some 8,000 pages
	valueLogBytes = 32 << 20
	closePatience = 10 * time.Second
)

// A generation is one Badger database. It never compacts, so none of Badger's
// goroutines reads a file that may have rotted since it was checked. Garbage
// goes when the live pages move to the next generation.
type generation struct {
	number   uint32
	path     string
	db       *badger.DB
	writable bool
	bytes    int64       // of all pages ever written to it
	files    int         // when it was opened
	wedged   atomic.Bool // Badger panicked, and may hold its locks for good
}

func newGeneration(folder string, number uint32) *generation {
	name := generationPrefix + strconv.FormatUint(uint64(number), 10)
	return &generation{number: number, path: filepath.Join(folder, name)}
}

func (g *generation) open(writable bool) (err error) {
	defer g.contain(&err, debug.SetPanicOnFault(true))
	g.writable = writable
	g.db, err = badger.Open(badger.DefaultOptions(g.path).
		WithReadOnly(!writable).
		WithBypassLockGuard(true).
		WithLogger(nil).
		WithMetricsEnabled(false).
		WithDetectConflicts(false).
		WithCompression(options.None).
		WithBlockCacheSize(0).
		WithChecksumVerificationMode(options.OnBlockRead).
		WithBloomFalsePositive(0.001).
		WithMemTableSize(memtableBytes).
		WithNumMemtables(2).
		WithValueThreshold(32).
		WithValueLogFileSize(valueLogBytes).
		WithNumCompactors(0).
		WithNumLevelZeroTablesStall(math.MaxInt32))
	if err != nil {
		g.db = nil
	}
	return err
}

// contain turns a panic, or a fault in a mapping of a shortened file, into an error.
func (g *generation) contain(err *error, panickedOnFault bool) {
	debug.SetPanicOnFault(panickedOnFault)
	if cause := recover(); cause != nil {
		g.wedged.Store(true)
		*err = fmt.Errorf("%w: %v", ErrDamaged, cause)
	}
}

func pageKey(id uint64) []byte { return binary.BigEndian.AppendUint64(nil, id) }

func (g *generation) load(id uint64, buffer []byte) (page []byte, err error) {
	if g.db == nil || g.wedged.Load() {
		return nil, ErrDamaged
	}
	defer g.contain(&err, debug.SetPanicOnFault(true))
	err = g.db.View(func(txn *badger.Txn) error {
		item, err := txn.Get(pageKey(id))
		if err != nil {
			return err
		}
		return item.Value(func(value []byte) error {
			page = append(buffer, value...)
			return nil
		})
	})
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return page, nil
}

func (g *generation) store(ids []uint64, pages [][]byte) error {
	if err := g.checkMappings(); err != nil {
		return err
	}
	batch := g.db.NewWriteBatch()
	defer batch.Cancel()
	for i, id := range ids {
		if err := batch.Set(pageKey(id), pages[i]); err != nil {
			return fmt.Errorf("%w: %w", ErrDamaged, err)
		}
		g.bytes += int64(len(pages[i]))
	}
	if err := batch.Flush(); err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return nil
}

// checkMappings makes sure that the files which Badger's own goroutine is about
// to write through still have their length.
func (g *generation) checkMappings() error {
	children, err := os.ReadDir(g.path)
	if err != nil || g.db == nil || g.wedged.Load() {
		return errors.Join(ErrDamaged, err)
	}
	newest := map[string]string{}
	for _, child := range children {
		name, kind := child.Name(), filepath.Ext(child.Name())
		if len(name) >= len(newest[kind]) {
			newest[kind] = name
		}
	}
	for kind, mapped := range map[string]int64{".mem": 2 * memtableBytes, ".vlog": 2 * valueLogBytes} {
		if info, err := os.Stat(filepath.Join(g.path, newest[kind])); err != nil || info.IsDir() || info.Size() < mapped {
			return fmt.Errorf("%w: the newest %s file in %s is missing or cut short", ErrDamaged, kind, g.path)
		}
	}
	return nil
}

// close gives up on a Badger that cannot flush, as it would retry for ever.
func (g *generation) close() error {
	db := g.db
	g.db = nil
	if db == nil || g.wedged.Load() {
		return ErrDamaged
	}
	if err := os.MkdirAll(g.path, 0o700); err != nil {
		return err
	}
	done := make(chan error, 1)
	go func() {
		var err error
		defer func() { done <- err }()
		defer g.contain(&err, debug.SetPanicOnFault(true))
		err = db.Close()
	}()
	select {
	case err := <-done:
		return err
	case <-time.After(closePatience + time.Duration(g.bytes>>20)*100*time.Millisecond):
		return fmt.Errorf("closing %s takes too long", g.path)
	}
}
