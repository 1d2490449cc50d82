package rebuild

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/records"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/words"
)

// An Event is something that an owner may want to hear of.
type Event struct {
	Time    time.Time `json:"time"`
	Name    string    `json:"name"` // such as disk-failed or rebuild-finished
	Message string    `json:"message"`
	Disk    string    `json:"disk,omitempty"` // its path
	Job     JobKind   `json:"job,omitempty"`
}

const (
	keptEvents       = 256
	longestEventText = 4096
)

// Events returns the recent history, oldest first.
func (v *Volume) Events() []Event { return v.events.recent() }

// An eventLog keeps the recent events. One goroutine stores each new event and
// hands it to the listener, so that whoever emits it never waits.
type eventLog struct {
	*stores.Stores
	listener       func(Event) // may be nil
	pending        chan Event
	stopping, done chan struct{}
	last           uint64 // the number of the newest stored event; belongs to that goroutine

	mu     sync.Mutex
	events []Event
}

func newEventLog(st *stores.Stores, listener func(Event)) *eventLog {
	return &eventLog{Stores: st, listener: listener, pending: make(chan Event, keptEvents), stopping: make(chan struct{}), done: make(chan struct{})}
}

// load puts the stored events before those of the opening. It precedes start.
func (l *eventLog) load(stored []Event, last uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.events, l.last = append(stored, l.events...), last
}

// recent returns the recent history, oldest first.
func (l *eventLog) recent() []Event {
	l.mu.Lock()
	defer l.mu.Unlock()
	return append([]Event{}, l.events...)
}

// emit never blocks: a listener that falls far behind misses events.
func (l *eventLog) emit(e Event) {
	e.Time = time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.events = append(slices.Delete(l.events, 0, max(0, len(l.events)+1-keptEvents)), e)
	select {
	case l.pending <- e:
	default:
	}
}

func (l *eventLog) start() {
	go func() {
		defer close(l.done)
		for {
			select {
			case e := <-l.pending:
				l.deliver(e)
			case <-l.stopping:
				for len(l.pending) > 0 {
					l.deliver(<-l.pending)
				}
				return
			}
		}
	}()
}

// stop returns once every pending event is delivered.
func (l *eventLog) stop() {
	close(l.stopping)
	<-l.done
}

func (l *eventLog) deliver(e Event) {
	if e.Disk == "" {
		l.Log.Info(e.Name, "message", e.Message)
	}
	if l.listener != nil {
		l.listener(e)
	}
	l.last++
	if records.Put(l.Stores, records.Event.Key(l.last), e.encode()) == nil && l.last > keptEvents {
		_ = records.Put(l.Stores, records.Event.Key(l.last-keptEvents), nil)
	}
}

func (l *eventLog) damageFound(segments int) {
	l.emit(Event{Name: "damage-found", Message: fmt.Sprintf("data in %s cannot be decoded; the status lists the files", words.Count(segments, "segment"))})
}

func (l *eventLog) damageRepaired(blocks int64) {
	l.emit(Event{Name: "damage-repaired", Message: words.Count(blocks, "bad block") + " rewritten"})
}

func (l *eventLog) diskChanged(e array.Event) {
	what := map[array.EventKind]string{
		array.DiskSilent: "does not answer, and calls wait for it",
		array.DiskFailed: "failed", array.DiskReturned: "is back", array.DiskOffline: "was taken offline",
		array.DiskAdded: "was added", array.DiskRemoved: "was removed from the array",
	}[e.Kind]
	message := members.Name(array.DiskStatus{ID: e.Disk, Path: e.Path}) + " " + what
	if e.Err != nil {
		message += ": " + e.Err.Error()
	}
	l.emit(Event{Name: string(e.Kind), Message: message, Disk: e.Path})
}
