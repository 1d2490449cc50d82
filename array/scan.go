package array

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/ecfs/ecfs/array/internal/label"
)

const locatePoll = 250 * time.Millisecond

// ScanOptions adjust Scan and Locate.
type ScanOptions struct {
	Paths   []string      // where to look; none means every block device
	Timeout time.Duration // for a device to answer; 0 is five seconds, or time to wake if it may be asleep
	Bus     Bus           // nil is the operating system
}

// Sighting is an array as its labels show it.
type Sighting struct {
	UUID    uuid.UUID
	Name    string
	Written time.Time // when its newest label was
	Members int
	Paths   []string // of the members found, by ID; clones and diverged disks are listed too
	Absent  []string // last paths of the members not found
	awaited int      // those of Absent that were in service at the last label
}

// Scan reads labels in parallel and returns the arrays that they describe, and
// the devices that could not be examined. It locks and writes nothing.
func Scan(o ScanOptions) (arrays []Sighting, skipped []Absent) {
	s := newScanner(o)
	paths := s.look()
	for s.patience() > 0 {
		s.await(paths, min(s.patience(), locatePoll))
	}
	return s.findings(paths)
}

// Locate finds the one array with the given UUID or name. It waits up to wait
// for the disks that were in service when the array was last written, and
// longer while devices are waking.
func Locate(ctx context.Context, uuidOrName string, wait time.Duration, o ScanOptions) (Sighting, error) {
	s := newScanner(o)
	for deadline := time.Now().Add(wait); ; {
		// Short looks, so that an unrelated silent device delays nothing.
		paths := s.look()
		s.await(paths, locatePoll)
		arrays, skipped := s.findings(paths)
		matches := matching(arrays, strings.TrimSpace(uuidOrName))
		expired := !time.Now().Before(deadline) && s.patience() <= 0
		switch {
		case len(matches) > 1:
			return Sighting{}, invalidf("%q names both array %s and array %s; give the UUID", uuidOrName, matches[0].UUID, matches[1].UUID)
		case len(matches) == 1 && (matches[0].awaited == 0 || expired):
			return matches[0], nil
		case expired && len(skipped) > 0:
			return Sighting{}, fmt.Errorf("%w: no array %q, but %d devices could not be read: %w", ErrNotFound, uuidOrName, len(skipped), skipped[0].Err)
		case expired:
			return Sighting{}, fmt.Errorf("%w: no array %q; ecfs scan lists those that can be seen", ErrNotFound, uuidOrName)
		}
		select {
		case <-ctx.Done():
			return Sighting{}, ctx.Err()
		case <-time.After(locatePoll):
		}
	}
}

// matching prefers a UUID, then a name as spelled, then one in any case.
func matching(arrays []Sighting, word string) []Sighting {
	id, notUUID := uuid.Parse(word)
	for _, differs := range []func(Sighting) bool{
		func(s Sighting) bool { return notUUID != nil || s.UUID != id },
		func(s Sighting) bool { return s.Name != word },
		func(s Sighting) bool { return !strings.EqualFold(s.Name, word) },
	} {
		if matches := slices.DeleteFunc(slices.Clone(arrays), differs); len(matches) > 0 && word != "" {
			return matches
		}
	}
	return nil
}

// scanner reads each path with at most one call outstanding, and keeps the
// labels that it has found.
type scanner struct {
	ScanOptions
	timer *wakeTimer
	looks map[string]*look
}

type look struct {
	asked, answered time.Time
	neverSleeps     atomic.Bool
	done            chan struct{}
	disk            labelled
	info            DeviceInfo
	err             error
}

func newScanner(o ScanOptions) *scanner {
	if o.Bus == nil {
		o.Bus = systemBus{}
	}
	timer := newWakeTimer(spinUpTime(defaultSilence), defaultSilence)
	if o.Timeout != 0 {
		timer = newWakeTimer(o.Timeout, 0)
	}
	return &scanner{ScanOptions: o, timer: timer, looks: make(map[string]*look)}
}

// patience returns how much longer the devices that have not answered are waited for.
func (s *scanner) patience() (left time.Duration) {
	silent := 0
	for _, l := range s.looks {
		if l.finished() {
			s.timer.answered(l.asked, l.answered)
		} else {
			silent++
		}
	}
	for _, l := range s.looks {
		switch {
		case l.finished():
		case l.neverSleeps.Load() && s.Timeout == 0 && silent == 1:
			left = max(left, strangerWait-time.Since(l.asked))
		default:
			left = max(left, s.timer.left(silent > 1))
		}
	}
	return left
}

func (l *look) finished() bool {
	select {
	case <-l.done:
		return true
	default:
		return false
	}
}

func (s *scanner) start(path string) {
	if l := s.looks[path]; l != nil {
		// One that was slow is not asked again, or its every answer would prolong the search.
		if !l.finished() || l.disk.newest != nil || slowAnswer(l.answered.Sub(l.asked), defaultSilence) {
			return
		}
	}
	l := &look{asked: time.Now(), done: make(chan struct{})}
	s.looks[path] = l
	go func() {
		defer close(l.done)
		dev, err := s.Bus.Peek(path)
		if l.err = err; err == nil {
			l.info = dev.Info()
			l.neverSleeps.Store(!l.info.maySleep())
			l.disk, l.err = identify(dev, readLabels(dev), 0)
			_ = dev.Close()
		}
		l.answered = time.Now()
	}()
}

// look starts to read the paths whose labels are not yet known, and returns all paths.
func (s *scanner) look() []string {
	paths := slices.Clone(s.Paths)
	if len(paths) == 0 {
		for _, listing := range s.Bus.List() {
			paths = append(paths, listing.Path)
		}
	}
	for _, path := range paths {
		s.start(path)
	}
	return paths
}

func (s *scanner) await(paths []string, timeout time.Duration) {
	expired := time.After(timeout)
	for _, path := range paths {
		select {
		case <-s.looks[path].done:
		case <-expired:
			return
		}
	}
}

func (s *scanner) findings(paths []string) (arrays []Sighting, skipped []Absent) {
	byArray := make(map[uuid.UUID][]labelled)
	seen := make(map[string]bool)
	for _, path := range paths {
		switch l := s.looks[path]; {
		case !l.finished():
			skipped = append(skipped, Absent{path, silentError(path, time.Since(l.asked).Round(time.Second))})
		case l.err == nil && (l.info.Identity == "" || !seen[l.info.Identity]):
			seen[l.info.Identity] = true
			byArray[l.disk.newest.Array] = append(byArray[l.disk.newest.Array], l.disk)
		case l.err != nil && (l.disk.copies == nil || !l.disk.copies.Unlabelled()):
			skipped = append(skipped, Absent{path, l.err})
		}
	}
	for _, found := range byArray {
		arrays = append(arrays, sightingOf(found))
	}
	slices.SortFunc(arrays, func(a, b Sighting) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), slices.Compare(a.UUID[:], b.UUID[:]))
	})
	return arrays, skipped
}

func sightingOf(found []labelled) Sighting {
	l, verdicts := judge(found)
	s := Sighting{UUID: l.Array, Name: l.Name, Written: time.Unix(l.Written, 0), Members: len(l.Members)}
	for _, m := range l.Members {
		before := len(s.Paths)
		for _, disk := range found {
			if disk.newest.Disk == m.UUID {
				s.Paths = append(s.Paths, disk.path)
			}
		}
		if len(s.Paths) == before {
			s.Absent = append(s.Absent, m.Path)
			if m.Flags&label.Absent == 0 {
				s.awaited++
			}
		}
	}
	for i, disk := range found {
		if verdicts[i] == label.Diverged && l.Member(disk.newest.Disk) == nil {
			s.Paths = append(s.Paths, disk.path)
		}
	}
	return s
}
