// Package stripe turns files' bytes into stripes on the disks, and back.
//
// Bytes are appended to the open segment of their profile and never changed.
// A file's extents name runs of those bytes; a segment that no extent names is
// freed whole. Every block is checked against a table that the segment's record
// vouches for.
//
// The work is done by the packages under internal. docs/design/stripe.md has a
// table of them, and of every lock with its order.
package stripe

import (
	"errors"
	"log/slog"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
	"github.com/ecfs/ecfs/stripe/internal/appender"
	"github.com/ecfs/ecfs/stripe/internal/budget"
	"github.com/ecfs/ecfs/stripe/internal/catalog"
	"github.com/ecfs/ecfs/stripe/internal/chunkpin"
	"github.com/ecfs/ecfs/stripe/internal/damage"
	"github.com/ecfs/ecfs/stripe/internal/defrag"
	"github.com/ecfs/ecfs/stripe/internal/extent"
	"github.com/ecfs/ecfs/stripe/internal/fileread"
	"github.com/ecfs/ecfs/stripe/internal/gather"
	"github.com/ecfs/ecfs/stripe/internal/keys"
	"github.com/ecfs/ecfs/stripe/internal/readahead"
	"github.com/ecfs/ecfs/stripe/internal/space"
	"github.com/ecfs/ecfs/stripe/internal/upkeep"
)

const defaultMemory = 512 << 20

// A Store holds the bytes of every file. It is safe for concurrent use. It only
// joins its parts, each of which owns its state and its lock.
type Store struct {
	array    *array.Array
	meta     *metadata.Store
	observer Observer
	readOnly bool

	catalog   *catalog.Catalog
	monitor   *catalog.Monitor
	damage    *damage.List
	mapper    *extent.Mapper
	allocator *space.Allocator
	reclaimer *space.Reclaimer
	copies    *space.CopyKeeper
	appender  *appender.Appender
	runs      *appender.Runs
	reader    *fileread.Reader
	upkeep    *upkeep.Runner

	defragmenter *defrag.Defragmenter
}

func newStore(a *array.Array, m *metadata.Store, o Options) *Store {
	if o.Memory <= 0 {
		o.Memory = defaultMemory
	}
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	if o.Observer == nil {
		o.Observer = noObserver{}
	}
	if fault := codes.KernelFault(); fault != nil {
		o.Logger.Error("this processor miscalculates, so coding falls back to slower kernels", "cause", fault)
	}
	s := &Store{array: a, meta: m, observer: o.Observer, readOnly: o.ReadOnly || a.ReadOnly()}
	memory, pins := budget.New(o.Memory*5/8), chunkpin.NewTable(a)
	s.damage = damage.NewList(a, o.Logger, func(id keys.SegmentID) { o.Observer.Damaged(SegmentID(id)) })
	s.catalog = catalog.New(a, m, memory, o.Memory/16, s.damage, o.Logger)
	s.monitor = catalog.NewMonitor(s.catalog, s.readOnly)
	s.mapper = extent.NewMapper(s.catalog)
	s.allocator = space.NewAllocator(a, m, s.catalog)
	s.reclaimer = space.NewReclaimer(s.allocator, pins)
	s.copies = space.NewCopyKeeper(m, s.catalog)
	s.appender = appender.New(appender.Parts{
		Array: a, Meta: m, Memory: memory, Catalog: s.catalog, Monitor: s.monitor,
		Allocator: s.allocator, Reclaimer: s.reclaimer, Copies: s.copies, Mapper: s.mapper,
	})
	s.runs = appender.NewRuns(s.appender)
	recovered := func(id keys.SegmentID, bytes int64) { o.Observer.Recovered(SegmentID(id), bytes) }
	reads := gather.NewEngine(a, m, s.catalog, o.Logger, s.readOnly)
	s.reader = &fileread.Reader{
		Catalog: s.catalog, Pins: pins, Engine: reads, Damage: s.damage, Recovered: recovered,
		Ahead: readahead.New(a, m, memory, s.catalog, reads, recovered),
	}
	s.upkeep = upkeep.NewRunner(upkeep.Parts{
		Array: a, Meta: m, Log: o.Logger, Memory: memory, Pins: pins, Damage: s.damage, Catalog: s.catalog, Monitor: s.monitor,
		Mapper: s.mapper, Allocator: s.allocator, Copies: s.copies, Appender: s.appender, Engine: reads,
	})
	s.defragmenter = defrag.New(upkeep.Rewriter{Runner: s.upkeep, Reader: s.reader}, s.reclaimer, defrag.NewBacklog(a))
	s.reader.Ahead.Streaming = s.defragmenter.NoteStream
	return s
}

// Format makes an empty store whose default profile is p. Nothing reaches the
// disks before Start.
func Format(a *array.Array, m *metadata.Store, p *placement.Profile, o Options) (*Store, error) {
	s := newStore(a, m, o)
	id, err := s.AddProfile(p)
	if err == nil {
		err = s.SetDefaultProfile(id)
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Open loads the store and claims its chunks. It writes nothing.
func Open(a *array.Array, m *metadata.Store, o Options) (*Store, error) {
	s, err := open(a, m, o, catalog.Distrust{})
	if errors.Is(err, catalog.ErrSummaryRefused) {
		return open(a, m, o, catalog.Distrust{Refusal: err})
	}
	return s, err
}

// OpenToCheck is Open for a store that may be inconsistent. It reads every segment's
// record, where Open would believe their summary.
func OpenToCheck(a *array.Array, m *metadata.Store, o Options) (*Store, error) {
	return open(a, m, o, catalog.Distrust{Checking: true})
}

func open(a *array.Array, m *metadata.Store, o Options, distrust catalog.Distrust) (*Store, error) {
	s := newStore(a, m, o)
	if err := m.View(func(tx *metadata.Tx) error {
		s.defragmenter.Backlog.Load(tx)
		return s.catalog.Load(tx, distrust)
	}); err != nil {
		s.dropBuffers()
		return nil, err
	}
	return s, nil
}

// Start begins writing, and seals the segments that a crash left open.
func (s *Store) Start() error {
	participant := &committer{
		array: s.array, meta: s.meta, catalog: s.catalog, monitor: s.monitor,
		allocator: s.allocator, reclaimer: s.reclaimer, copies: s.copies, pins: s.reader.Pins, runs: s.runs,
	}
	summarizing := s.catalog.Summary.Unfinished()
	if err := s.meta.Start(participant, s.copies.Begin()); err != nil {
		return err
	}
	if summarizing {
		s.meta.Touch()
	}
	if err := s.upkeep.RewindOpen(); err != nil {
		return err
	}
	return s.SealOpen()
}

// SealOpen ends every open segment and makes it durable, so that upkeep can
// work on it.
func (s *Store) SealOpen() error {
	if s.readOnly {
		return metadata.ErrReadOnly
	}
	s.runs.Drain()
	if len(s.catalog.Writers()) > 0 {
		// A stopped store must leave the disks as the last commit left them.
		if err := s.monitor.Writable(); err != nil {
			return err
		}
		s.upkeep.FinishCleaning()
		for _, f := range s.catalog.Writers() {
			f.Seal()
		}
		s.meta.Touch()
	}
	return s.meta.Commit()
}

// Close makes everything durable. No other call may be under way. The metadata
// store and the array are the caller's to close, in that order.
func (s *Store) Close() error {
	s.reader.Ahead.Close()
	var err error
	if !s.readOnly {
		s.defragmenter.Close()
		if err = s.SealOpen(); err == nil {
			// The first commit may have left segments that can now be freed.
			err = s.meta.Commit()
		}
	}
	s.reader.Engine.WaitIdle()
	s.dropBuffers()
	return err
}

// dropBuffers lets go of stripes that will never be written.
func (s *Store) dropBuffers() {
	s.runs.Close()
	for _, f := range s.catalog.Writers() {
		f.Discard()
	}
}
