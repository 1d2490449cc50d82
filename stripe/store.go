// Package stripe turns files' bytes into stripes on the disks, and back.
//
// Bytes are appended to the open segment of their profile and never changed.
// A file's extents name runs of those bytes; a segment that no extent names is
// freed whole. Every block is checked against a table that the segment's record
// vouches for.
//
// Locks are taken in this order, and none is held across disk I/O: the
// metadata store's, a filling's, the Store's, a segment's.
package stripe

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/codes"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/placement"
)

var (
	// ErrNoSpace means that the bytes cannot be stored, even after cleaning.
	ErrNoSpace = errors.New("the array is full")
	// ErrDamaged means that stored bytes can neither be read nor decoded.
	ErrDamaged = errors.New("data is damaged beyond repair")
	// ErrChanged means that other upkeep has changed a segment since it was listed.
	ErrChanged = errors.New("the segment has changed meanwhile")
	// ErrBeyondTolerance means that more disks are gone than the code covers.
	ErrBeyondTolerance = errors.New("more disks are lost than the array tolerates")
)

const (
	blockSize     = placement.BlockSize
	defaultMemory = 512 << 20
)

// An Observer hears of the store's traffic. Its methods must not block.
type Observer interface {
	// Wrote tells of users' bytes appended to a segment.
	Wrote(id SegmentID, bytes int64)
	// Recovered tells of bytes that a read had to decode.
	Recovered(id SegmentID, bytes int64)
	// Damaged tells that Damage has grown.
	Damaged(id SegmentID)
}

type deaf struct{}

func (deaf) Wrote(SegmentID, int64)     {}
func (deaf) Recovered(SegmentID, int64) {}
func (deaf) Damaged(SegmentID)          {}

// Options tune a Store. The zero value is usable.
type Options struct {
	Memory   int64 // of the whole daemon; the store takes its share
	ReadOnly bool
	Logger   *slog.Logger
	Observer Observer
}

// A Store holds the bytes of every file. It is safe for concurrent use.
type Store struct {
	array    *array.Array
	meta     *metadata.Store
	log      *slog.Logger
	observer Observer
	readOnly bool

	profiles       profileTable
	copies         copyKeeper
	memory         *budget
	eras           *eras
	ahead          *readahead
	damage         damageList
	repairs        repairLoad
	startingWindow sync.Mutex
	verdict        verdictCache
	reclaimer      atomic.Pointer[func() bool]
	reclaiming     chan struct{}  // held by the one writer that is making room
	background     sync.WaitGroup // table loads and repairs that outlive their read

	// Guarded by the metadata store's lock.
	cache    segmentCache
	freeing  []array.Chunk // given up since the last commit was cut
	rejected map[SegmentID]*rejection

	commit commitState // belongs to the commit under way

	opening sync.Mutex // lets one segment be opened at a time

	mu          sync.Mutex
	nextSegment SegmentID
	active      map[SegmentID]*filling // open, or sealed and not yet durable
	streams     map[stream]*filling
	emptied     map[SegmentID]struct{} // may have no live byte left
	// Records that have been replaced or deleted, and that a crash would bring back.
	superseded []*segment
	busy       map[SegmentID]chan struct{}

	admissions   atomic.Int64  // that are safe before free space is counted again
	paddings     atomic.Int64  // of open stripes that a commit had no room to carry
	missingSlots atomic.Int64  // in the records of segments that are not active
	hadAbsence   atomic.Bool   // some disk has been absent, so records may name one that was since removed
	invalid      atomic.Int64  // records that cannot be decoded
	changes      atomic.Uint64 // of the set of segments and their chunks
}

func newStore(a *array.Array, m *metadata.Store, o Options) *Store {
	if o.Memory <= 0 {
		o.Memory = defaultMemory
	}
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	if o.Observer == nil {
		o.Observer = deaf{}
	}
	if fault := codes.KernelFault(); fault != nil {
		o.Logger.Error("this processor miscalculates, so coding falls back to slower kernels", "cause", fault)
	}
	s := &Store{
		array:       a,
		meta:        m,
		log:         o.Logger,
		observer:    o.Observer,
		readOnly:    o.ReadOnly || a.ReadOnly(),
		memory:      newBudget(o.Memory * 5 / 8),
		eras:        newEras(a),
		reclaiming:  make(chan struct{}, 1),
		cache:       segmentCache{limit: o.Memory / 16, segments: map[SegmentID]*segment{}},
		nextSegment: 1,
		rejected:    map[SegmentID]*rejection{},
		active:      map[SegmentID]*filling{},
		streams:     map[stream]*filling{},
		emptied:     map[SegmentID]struct{}{},
		busy:        map[SegmentID]chan struct{}{},
	}
	s.copies.store, s.copies.awaited = s, map[*profile]int{}
	s.ahead = newReadahead(s)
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
	s := newStore(a, m, o)
	if err := m.View(s.load); err != nil {
		s.dropBuffers()
		return nil, err
	}
	return s, nil
}

// Start begins writing, and seals the segments that a crash left open.
func (s *Store) Start() error {
	if err := s.meta.Start(participant{s}, s.copies.begin()); err != nil {
		return err
	}
	if err := (topUp{s}).rewind(); err != nil {
		return err
	}
	return s.SealOpen()
}

// Close makes everything durable. No other call may be under way. The metadata
// store and the array are the caller's to close, in that order.
func (s *Store) Close() error {
	s.ahead.close()
	var err error
	if !s.readOnly {
		if err = s.SealOpen(); err == nil {
			// The first commit may have left segments that can now be freed.
			err = s.meta.Commit()
		}
	}
	s.background.Wait()
	s.dropBuffers()
	return err
}

// dropBuffers lets go of stripes that will never be written.
func (s *Store) dropBuffers() {
	for _, f := range s.fillings() {
		f.discard()
	}
}

// writable says why nothing may be written now, if so.
func (s *Store) writable() error {
	if s.readOnly {
		return metadata.ErrReadOnly
	}
	if err := s.tolerable(); err != nil {
		s.meta.Stop(err)
	}
	if err := s.meta.Err(); err != nil {
		return fmt.Errorf("the array has stopped: %w", err)
	}
	return nil
}
