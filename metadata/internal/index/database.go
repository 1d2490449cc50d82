package index

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime/debug"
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

// A database is one Badger database. It never compacts, so Badger only ever adds
// files to it, and none of Badger's goroutines reads one that may have rotted
// since it was checked.
type database struct {
	path     string
	db       *badger.DB
	writable bool
	written  int64       // since it was opened
	wedged   atomic.Bool // Badger panicked, and may hold its locks for good
}

func openDatabase(path string, writable bool) (*database, error) {
	d := &database{path: path, writable: writable}
	if err := d.open(); err != nil {
		return nil, err
	}
	return d, nil
}

func (d *database) open() (err error) {
	defer d.contain(&err, debug.SetPanicOnFault(true))
	d.db, err = badger.Open(badger.DefaultOptions(d.path).
		WithReadOnly(!d.writable).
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
	return err
}

// contain turns a panic, or a fault in a mapping of a shortened file, into an error.
func (d *database) contain(err *error, panickedOnFault bool) {
	debug.SetPanicOnFault(panickedOnFault)
	if cause := recover(); cause != nil {
		d.wedged.Store(true)
		*err = fmt.Errorf("%w: %v", ErrDamaged, cause)
	}
}

func pageKey(place uint64) []byte { return binary.BigEndian.AppendUint64(nil, place) }

func (d *database) load(place uint64, buffer []byte) (page []byte, err error) {
	if d.wedged.Load() {
		return nil, ErrDamaged
	}
	defer d.contain(&err, debug.SetPanicOnFault(true))
	err = d.db.View(func(txn *badger.Txn) error {
		item, err := txn.Get(pageKey(place))
		if err != nil {
			return err
		}
		return item.Value(func(value []byte) error {
			page = append(buffer, value...)
			return nil
		})
	})
	return page, err
}

// flush does the bulk of close's writing, while loads may still run.
func (d *database) flush() (err error) {
	if err := d.checkMappings(); err != nil {
		return err
	}
	defer d.contain(&err, debug.SetPanicOnFault(true))
	return d.db.Sync()
}

func (d *database) store(places []uint64, pages [][]byte) error {
	if err := d.checkMappings(); err != nil {
		return err
	}
	batch := d.db.NewWriteBatch()
	defer batch.Cancel()
	for i, place := range places {
		if err := batch.Set(pageKey(place), pages[i]); err != nil {
			return fmt.Errorf("%w: %w", ErrDamaged, err)
		}
		d.written += int64(len(pages[i]))
	}
	if err := batch.Flush(); err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return nil
}

// checkMappings makes sure that the files which Badger's own goroutine is about
// to write through still have their length.
func (d *database) checkMappings() error {
	children, err := os.ReadDir(d.path)
	if err != nil || d.wedged.Load() {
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
		if info, err := os.Stat(filepath.Join(d.path, newest[kind])); err != nil || info.IsDir() || info.Size() < mapped {
			return fmt.Errorf("%w: the newest %s file in %s is missing or cut short", ErrDamaged, kind, d.path)
		}
	}
	return nil
}

// close gives up on a Badger that cannot flush, as it would retry for ever.
func (d *database) close() error {
	if d.wedged.Load() {
		return ErrDamaged
	}
	if err := os.MkdirAll(d.path, 0o700); err != nil {
		return err
	}
	done := make(chan error, 1)
	go func() {
		var err error
		defer func() { done <- err }()
		defer d.contain(&err, debug.SetPanicOnFault(true))
		err = d.db.Close()
	}()
	select {
	case err := <-done:
		return err
	case <-time.After(closePatience + time.Duration(d.written>>20)*100*time.Millisecond):
		return fmt.Errorf("closing %s takes too long", d.path)
	}
}
