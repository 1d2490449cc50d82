package rebuild

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ecfs/ecfs/array"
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

// history is the recent events, and those on their way to the listener.
type history struct {
	pending    chan Event
	stop, done chan struct{}
	last       uint64 // the number of the newest stored event

	mu     sync.Mutex
	events []Event
}

// Events returns the recent history, oldest first.
func (v *Volume) Events() []Event {
	v.history.mu.Lock()
	defer v.history.mu.Unlock()
	return append([]Event{}, v.history.events...)
}

// emit never blocks: a listener that falls far behind misses events.
func (v *Volume) emit(e Event) {
	h := &v.history
	e.Time = time.Now()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.events = append(slices.Delete(h.events, 0, max(0, len(h.events)+1-keptEvents)), e)
	select {
	case h.pending <- e:
	default:
	}
}

func (v *Volume) startEvents() {
	h := &v.history
	h.stop, h.done = make(chan struct{}), make(chan struct{})
	go func() {
		defer close(h.done)
		for {
			select {
			case e := <-h.pending:
				v.deliver(e)
			case <-h.stop:
				for len(h.pending) > 0 {
					v.deliver(<-h.pending)
				}
				return
			}
		}
	}()
}

func (v *Volume) stopEvents() {
	close(v.history.stop)
	<-v.history.done
}

func (v *Volume) deliver(e Event) {
	if e.Disk == "" {
		v.log.Info(e.Name, "message", e.Message)
	}
	if v.options.OnEvent != nil {
		v.options.OnEvent(e)
	}
	h := &v.history
	h.last++
	if v.putRecord(recordEvent.key(h.last), e.encode()) == nil && h.last > keptEvents {
		_ = v.putRecord(recordEvent.key(h.last-keptEvents), nil)
	}
}

func (v *Volume) onDiskEvent(e array.Event) {
	what := map[array.EventKind]string{
		array.DiskSilent: "does not answer, and calls wait for it",
		array.DiskFailed: "failed", array.DiskReturned: "is back", array.DiskOffline: "was taken offline",
		array.DiskAdded: "was added", array.DiskRemoved: "was removed from the array",
	}[e.Kind]
	message := nameDisk(array.DiskStatus{ID: e.Disk, Path: e.Path}) + " " + what
	if e.Err != nil {
		message += ": " + e.Err.Error()
	}
	v.emit(Event{Name: string(e.Kind), Message: message, Disk: e.Path})
	v.poke()
}

// An event's record holds four texts, each after its 2-byte length:
//
//	0         1         9
//	| version | seconds | name | message | disk | job |
func (e Event) encode() []byte {
	b := encodeNumbers(e.Time.Unix())
	for _, text := range []string{e.Name, e.Message, e.Disk, string(e.Job)} {
		if len(text) > longestEventText {
			text = strings.ToValidUTF8(text[:longestEventText], "")
		}
		b = append(binary.LittleEndian.AppendUint16(b, uint16(len(text))), text...)
	}
	return b
}

func decodeEvent(b []byte) (Event, error) {
	const head = 9
	cutShort := errors.New("the event is cut short")
	if len(b) < head {
		return Event{}, cutShort
	}
	when, err := decodeNumbers(b[:head])
	if err != nil {
		return Event{}, err
	}
	var texts [4]string
	b = b[head:]
	for i := range texts {
		if len(b) < 2 || len(b)-2 < int(binary.LittleEndian.Uint16(b)) {
			return Event{}, cutShort
		}
		end := 2 + int(binary.LittleEndian.Uint16(b))
		texts[i], b = string(b[2:end]), b[end:]
	}
	if len(b) > 0 || when[0] < 0 || when[0] > latestTime {
		return Event{}, fmt.Errorf("the event has the time %d and %d bytes too many", when[0], len(b))
	}
	return Event{Time: time.Unix(when[0], 0), Name: texts[0], Message: texts[1], Disk: texts[2], Job: JobKind(texts[3])}, nil
}
