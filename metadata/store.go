// Package metadata is an ordered key-value store, and the records that the
// filesystem keeps in it. Its truth is a journal and a checkpoint, mirrored on
// the array. A local index, which may be lost at any time, makes it fast.
package metadata

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata/internal/entry"
	"github.com/ecfs/ecfs/metadata/internal/log"
)

var (
	// ErrReadOnly refuses a change to a store that was opened for reading.
	ErrReadOnly = errors.New("the metadata is read-only")
	// ErrStopped is wrapped, with the cause, by every error of a store that has stopped writing.
	ErrStopped = errors.New("the array has stopped writing")
	// ErrDamaged means that metadata which was durable is unreadable on every disk present.
	ErrDamaged = log.ErrDamaged

	errClosed     = errors.New("the metadata store is closed")
	errNotStarted = errors.New("the metadata store has not been started")
)

const defaultMemory = 512 << 20

// Options configure a store.
type Options struct {
	// IndexDir is the parent of the index's folder. With "", the index is kept in memory.
	IndexDir string
	// FreshIndex reads everything from the disks, into a scratch folder that is
	// deleted at Close. An existing index is neither used nor disturbed.
	FreshIndex bool
	// Memory is the whole process's allowance, of which the store takes about a
	// quarter. Zero means 512 MiB.
	Memory int64
	// ReadOnly writes nothing to the disks. The index is still kept.
	ReadOnly bool
	// Salvage opens a damaged journal as far as it can be read, and tells of the
	// damage in Stats. It implies ReadOnly and FreshIndex.
	Salvage bool
	Logger  *slog.Logger
}

// A Participant keeps data that commits refer to.
type Participant interface {
	// Stage runs under the store's lock, just before the batch is cut.
	Stage(tx *Tx)
	// Flush makes the staged data durable. With again, a disk failed meanwhile,
	// and Stage runs once more for the same commit. An error stops the store.
	Flush() (again bool, err error)
	// Tolerable is asked before going on without a failed disk. An error stops the store.
	Tolerable() error
	// Committed tells that the commit is durable.
	Committed()
}

// A Store is the metadata of one array. It is safe for concurrent use.
type Store struct {
	array    *array.Array
	log      *log.Log
	logger   *slog.Logger
	readOnly bool
	salvaged error // the damage at which Salvage stopped
	unclean  bool

	mu      sync.RWMutex
	local   localIndex
	batch   entry.Batch   // changes since the last cut
	cut     []byte        // the commit being written, if any
	tx      Tx            // of the Update under way
	audit   *scanAudit    // of the checkpoint being written, if any
	relief  chan struct{} // closed when waiting writers should look again
	starved bool          // the journal must not grow until a checkpoint is done

	readers sync.Pool // of *Tx
	mender  mender
	saver   saver

	committer
	space
	checkpointing   chan struct{} // held while one is written
	checkpointDue   signal
	checkpointCount atomic.Uint64
	copiesRaised    atomic.Bool
	writebackDue    signal

	failure    atomic.Pointer[error]
	disabled   atomic.Pointer[error] // the tables are not whole, so nothing can be read
	stopped    chan struct{}
	closing    chan struct{}
	closeOnce  sync.Once
	closeErr   error
	background sync.WaitGroup
}

// A signal wakes one goroutine, and remembers one call that it has not seen.
type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

func newStore(a *array.Array, l *log.Log, o Options) *Store {
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	s := &Store{
		array: a, log: l, logger: o.Logger, readOnly: o.ReadOnly || o.Salvage || a.ReadOnly(), unclean: l.Unclean(),
		checkpointing: make(chan struct{}, 1), checkpointDue: make(signal, 1), writebackDue: make(signal, 1),
		stopped: make(chan struct{}), closing: make(chan struct{}),
	}
	s.turn, s.changed, s.batchFull = make(chan struct{}, 1), make(signal, 1), make(signal, 1)
	s.batchLimit = int(min(a.ChunkSize()/4, maxBatchLimit))
	s.tx.store, s.tx.writable, s.mender.store, s.saver.store, s.saver.due = s, true, s, s, make(signal, 1)
	s.local.attach(a.UUID().String(), o)
	if s.local.folder != nil {
		if s.local.exposure = exposure(a.Disks(), s.local.folder.Path(), array.Encrypted); s.local.exposure != "" {
			s.logger.Warn(s.local.exposure)
		}
	}
	return s
}

// Format returns an empty store. Nothing is on the disks until its first Commit.
func Format(a *array.Array, o Options) (*Store, error) {
	if o.ReadOnly || o.Salvage || a.ReadOnly() {
		return nil, ErrReadOnly
	}
	s := newStore(a, log.New(a), o)
	s.local.tables.Store(s.local.reset())
	s.ready()
	return s, nil
}

// Open loads the store of an array and claims its chunks. It writes nothing to the disks.
func Open(a *array.Array, o Options) (*Store, error) {
	l, err := log.Open(a)
	if err != nil && (l == nil || !o.Salvage) {
		return nil, err
	}
	s := newStore(a, l, o)
	s.salvaged = err
	if err := s.load(o.Salvage); err != nil {
		s.local.close()
		return nil, err
	}
	s.ready()
	return s, nil
}

func (s *Store) ready() {
	s.liveBytes.Store(s.local.current().bytes())
	if s.local.folder != nil {
		s.background.Go(s.writeBackPages)
	}
}

// Start begins writing, with so many copies of the metadata. Every chunk in use
// must have been claimed. After an unclean stop it mirrors the journal's tail anew.
func (s *Store) Start(p Participant, copies int) error {
	if s.readOnly {
		return ErrReadOnly
	}
	if err := s.takeTurn(); err != nil {
		return err
	}
	defer s.endTurn()
	if s.started.Load() {
		return errors.New("the metadata store was started twice")
	}
	tolerable := func() error {
		if failure := s.failure.Load(); failure != nil && !errors.Is(*failure, errClosed) {
			return *failure
		}
		return p.Tolerable()
	}
	s.participant = p
	s.log.SetCopies(copies)
	s.array.SetGuard(tolerable)
	if err := s.log.Start(tolerable); err != nil {
		return s.stop(err)
	}
	s.started.Store(true)
	s.background.Go(s.commitInTime)
	s.background.Go(s.checkpointWhenDue)
	s.background.Go(s.saver.saveWhenDue)
	if s.log.MetBadCopy() {
		s.background.Go(s.healCopies)
	}
	s.review()
	return nil
}

// Stop ends all writing. What is not durable yet never will be, but can still be read.
func (s *Store) Stop(cause error) { _ = s.stop(cause) }

// stop returns the error of the first stop.
func (s *Store) stop(cause error) error {
	err := cause
	if cause == nil {
		err = ErrStopped
	} else if !errors.Is(cause, ErrStopped) {
		err = fmt.Errorf("%w: %w", ErrStopped, cause)
	}
	if s.failure.CompareAndSwap(nil, &err) {
		close(s.stopped)
		if !errors.Is(cause, errClosed) {
			s.logger.Error("writing has stopped", "cause", cause)
		}
	}
	return s.Err()
}

// Err returns why the store has stopped, or nil.
func (s *Store) Err() error {
	if failure := s.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

func (s *Store) disable(cause error) { s.disabled.CompareAndSwap(nil, &cause) }

// unusable returns why the store can no longer be read, or nil.
func (s *Store) unusable() error {
	if cause := s.disabled.Load(); cause != nil {
		return *cause
	}
	return nil
}

// Close commits, marks the journal as ended and saves the index. It returns the
// cause if the store had stopped. The array stays open.
func (s *Store) Close() error {
	s.closeOnce.Do(func() {
		close(s.closing)
		s.background.Wait()
		s.checkpointing <- struct{}{}
		s.turn <- struct{}{}
		defer s.endTurn()
		if s.closeErr = s.Err(); s.closeErr == nil && s.started.Load() {
			s.closeErr = s.endJournal()
		}
		s.Stop(errClosed)

		s.mu.Lock()
		defer s.mu.Unlock()
		exact := s.unusable() == nil && !s.tx.broken && s.batch.Size() == 0 && len(s.cut) == 0 && !s.log.Empty()
		s.disable(s.Err())
		s.mender.close()
		if exact {
			if err := s.saver.saveAtClose(s.local.current()); err != nil {
				s.logger.Warn("the index was not saved, so the next mount will take longer", "cause", err)
			}
		}
		s.local.close()
	})
	return s.closeErr
}

func (s *Store) endJournal() error {
	if s.pending() {
		if err := s.commit(); err != nil {
			return err
		}
	}
	if err := s.log.Close(); err != nil {
		return s.stop(err)
	}
	return nil
}
