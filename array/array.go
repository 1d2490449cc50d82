// Package array makes one set of numbered chunks out of many disks. It finds
// the disks by their labels, queues their I/O, watches their health and
// allocates their space. It knows nothing of what the chunks hold.
package array

import (
	"cmp"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/ecfs/ecfs/array/internal/label"
	"github.com/ecfs/ecfs/internal/feature"
)

// Limits of an array.
const (
	MaxDisks  = label.MaxMembers
	MaxAnchor = label.MaxAnchor
)

// DiskID numbers a member, from 0 in the order given to Create. It is never
// reused.
type DiskID uint16

// Chunk is a contiguous piece of one disk.
type Chunk struct {
	Disk  DiskID
	Index uint32
}

// Options adjust an array.
type Options struct {
	ReadOnly bool
	Silence  time.Duration // with I/O outstanding, before a disk is failed; 0 is 12 seconds
	Logger   *slog.Logger
	OnEvent  func(Event) // must not block
	// Outage is how long calls wait for silent disks that the array cannot do
	// without. 0 is five minutes, and a negative time is no longer than Silence.
	Outage time.Duration
	// Wanted, if set, reports whether the owner asked for the disk at a path although
	// it was not there to be given. Such a disk is late, and was not left out.
	Wanted func(path string) bool
}

// EventKind names something that happened to a disk.
type EventKind string

// The kinds of event.
const (
	DiskFailed   EventKind = "disk-failed"
	DiskSilent   EventKind = "disk-silent" // and calls wait for it
	DiskReturned EventKind = "disk-returned"
	DiskOffline  EventKind = "disk-offline"
	DiskAdded    EventKind = "disk-added"
	DiskRemoved  EventKind = "disk-removed"
)

// Event is a change in a disk's state.
type Event struct {
	Kind EventKind
	Disk DiskID
	Path string
	Err  error // why it failed
}

// Array is a set of disks. It is safe for concurrent use.
type Array struct {
	uuid      uuid.UUID
	name      string // changed under both turn and mu
	chunkSize int64
	readOnly  bool
	silence   time.Duration
	outage    time.Duration
	log       *slog.Logger
	onEvent   func(Event)
	bus       Bus
	ignored   []Absent
	wanted    func(path string) bool // may be nil

	table   atomic.Pointer[[]*disk] // by ID, nil where removed; replaced whole, under mu
	changes atomic.Uint64
	closing chan struct{}

	// turn is held across the I/O of one change to the labels.
	turn       chan struct{}
	generation label.Generation // the highest seen or attempted
	confirmed  label.Generation
	former     []label.Former
	joining    *disk       // listed in labels, and not yet in the table
	enabling   feature.Set // listed in labels, and not yet confirmed
	labelled   bool        // the disks bear this array's labels
	saved      savedState  // as of the last Publish, if it succeeded

	mu       sync.Mutex // never held across I/O
	closed   bool
	anchor   []byte
	recorded *uint64 // changes, as of the last labels; nil if none have been written
	features feature.Set
	guard    func() error
	random   *rand.Rand
	retired  []*queue // stopped, and perhaps not yet released
	search   search

	dispensable func([]DiskID) bool
}

// disk is one member.
type disk struct {
	id     DiskID
	uuid   uuid.UUID
	size   int64 // as recorded; changed under both Array.turn and Array.mu
	chunks atomic.Int64

	queue     atomic.Pointer[queue] // nil unless online; set under Array.mu
	epoch     atomic.Uint64
	counters  counters
	leftovers *leftovers // of other software, if it joined in this process
	pending   rangeSet

	// Under Array.mu.
	state     State
	since     time.Time
	cause     string
	info      DeviceInfo // of the device that it has, or last had
	settings  settings
	behind    bool // its labels are older than those it is known to have had
	leftOut   bool // connected at assembly, and yet not given
	onCall    bool // offline at assembly, and yet given
	relapses  int  // returns through Rescan that did not last
	lastTried time.Time
	failedAt  time.Time // when the failure began from which it last returned, if any
	silenced  time.Time // when it was last failed, if for its silence during a read
	space     freeMap
	reuse     reuse
	reserved  freeMap // the chunks that its host is known to back

	// Under Array.turn.
	trail       label.Trail
	expendable  label.End
	maybeCached bool // its newest label was read, and a killed process or a failed flush may have left that in its cache
	resized     bool // its labels may record another size, or lie elsewhere than they now belong
	erase       erasure
	markCheck   markCheck
}

// settings are what an administrator decides for a disk.
type settings struct {
	domain     string
	risk       Risk
	riskPinned bool
	leaving    bool
}

type counters struct {
	readErrors, writeErrors, checksumErrors         atomic.Uint64
	reads, writes, flushes, readBytes, writtenBytes atomic.Uint64
	latency                                         atomic.Int64
}

func (c *counters) errors() label.Errors {
	return label.Errors{Read: c.readErrors.Load(), Write: c.writeErrors.Load(), Checksum: c.checksumErrors.Load()}
}

func newArray(id uuid.UUID, name string, chunkSize int64, bus Bus, o Options) *Array {
	if bus == nil {
		bus = systemBus{}
	}
	return &Array{
		uuid: id, name: name, chunkSize: chunkSize, bus: bus,
		readOnly: o.ReadOnly, silence: o.silence(), outage: cmp.Or(o.Outage, defaultOutage), onEvent: o.OnEvent, wanted: o.Wanted,
		log:     cmp.Or(o.Logger, slog.New(slog.DiscardHandler)),
		closing: make(chan struct{}), turn: make(chan struct{}, 1),
		search: newSearch(),
		// A fixed seed lets a simulation be replayed.
		random: rand.New(rand.NewPCG(0, 0)),
	}
}

func (o Options) silence() time.Duration { return cmp.Or(max(o.Silence, 0), defaultSilence) }

func (a *Array) newDisk(id DiskID, name uuid.UUID, size int64) *disk {
	d := &disk{id: id, uuid: name, size: size, state: Missing, since: time.Now()}
	d.chunks.Store(label.Chunks(size, a.chunkSize))
	d.settings.risk = RiskLow
	return d
}

// UUID returns the array's identity.
func (a *Array) UUID() uuid.UUID { return a.uuid }

// Name returns the array's name, which may be empty.
func (a *Array) Name() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.name
}

// ChunkSize returns the size of every chunk.
func (a *Array) ChunkSize() int64 { return a.chunkSize }

// ReadOnly reports whether the array refuses writes.
func (a *Array) ReadOnly() bool { return a.readOnly }

// Online reports whether a disk is in service. It takes no lock.
func (a *Array) Online(d DiskID) bool { return a.queueOf(d) != nil }

// Epoch returns a number that changes whenever writes to the disk that were
// not yet flushed may have been lost. It takes no lock.
func (a *Array) Epoch(id DiskID) uint64 {
	if d := a.disk(id); d != nil {
		return d.epoch.Load()
	}
	return removedEpoch
}

const removedEpoch = ^uint64(0)

// Changes returns a number that changes with the membership, and with any
// disk's state or settings. It takes no lock.
func (a *Array) Changes() uint64 { return a.changes.Load() }

// Rotational reports whether any online disk is a spinning one.
func (a *Array) Rotational() bool {
	return slices.ContainsFunc(*a.table.Load(), func(d *disk) bool {
		q := d.serving()
		return q != nil && q.info.Rotational
	})
}

// Serving returns the number of disks that are online.
func (a *Array) Serving() (n int) {
	for _, d := range *a.table.Load() {
		if d.serving() != nil {
			n++
		}
	}
	return n
}

func (a *Array) disk(id DiskID) *disk {
	if table := *a.table.Load(); int(id) < len(table) {
		return table[id]
	}
	return nil
}

func (a *Array) queueOf(id DiskID) *queue { return a.disk(id).serving() }

// serving returns the queue of an online disk. d may be nil.
func (d *disk) serving() *queue {
	if d == nil {
		return nil
	}
	return d.queue.Load()
}

func (a *Array) members() []*disk {
	return slices.DeleteFunc(slices.Clone(*a.table.Load()), func(d *disk) bool { return d == nil })
}

// enterService needs a.mu.
func (a *Array) enterService(q *queue) {
	d := q.disk
	d.state, d.since, d.cause, d.info = Online, time.Now(), "", q.info
	d.queue.Store(q)
	a.changes.Add(1)
}

// leaveService needs a.mu. The caller stops the queue, if there is one, after
// unlocking: by then the new state is there for every Done to see.
func (a *Array) leaveService(d *disk, state State) *queue {
	q := d.queue.Load()
	if q != nil {
		d.epoch.Add(1)
		d.queue.Store(nil)
		a.retired = append(slices.DeleteFunc(a.retired, func(old *queue) bool { return old.awaitRelease(0) }), q)
	}
	d.state, d.since = state, time.Now()
	a.changes.Add(1)
	return q
}

// fail takes a disk out of service, unless q is no longer its queue.
func (a *Array) fail(q *queue, cause error) {
	d := q.disk
	var silenced time.Time
	if errors.Is(cause, ErrSilent) && q.markOutstanding() {
		silenced = time.Now()
	}
	a.mu.Lock()
	current := d.queue.Load() == q
	if current {
		served := time.Since(d.since)
		if served > maxRest {
			d.relapses = 0
		}
		a.leaveService(d, Failed)
		if served < probation && !d.failedAt.IsZero() {
			d.since = d.failedAt
		}
		d.cause, d.silenced = cause.Error(), silenced
	}
	a.mu.Unlock()
	if current {
		a.announce(Event{DiskFailed, d.id, q.info.Path, cause})
	}
	q.stop()
}

func (a *Array) announce(e Event) {
	if e.Err != nil {
		a.log.Error(string(e.Kind), "disk", e.Disk, "path", e.Path, "error", e.Err)
	} else {
		a.log.Info(string(e.Kind), "disk", e.Disk, "path", e.Path)
	}
	if a.onEvent != nil {
		a.onEvent(e)
	}
}

// Close saves the error counts, ends outstanding requests and releases the
// disks. A disk with a hung call is released whenever that returns.
func (a *Array) Close() error {
	a.saveErrorCounts()
	a.mu.Lock()
	if a.closed {
		a.mu.Unlock()
		return nil
	}
	a.closed = true
	close(a.closing)
	var queues []*queue
	for _, d := range a.members() {
		if d.serving() != nil {
			queues = append(queues, a.leaveService(d, Missing))
		}
	}
	retired := slices.Clone(a.retired)
	a.mu.Unlock()

	for _, q := range queues {
		q.stop()
	}
	deadline := time.Now().Add(closeWait)
	for _, q := range retired {
		for !q.awaitRelease(0) && !q.stalled() && time.Now().Before(deadline) {
			q.awaitRelease(minPatience / 8)
		}
	}
	return nil
}
