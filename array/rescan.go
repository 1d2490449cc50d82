package array

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/ecfs/ecfs/array/internal/label"
)

// A disk that keeps failing while it stays connected is left alone for a time
// that doubles, since each return costs a resync and raises an alarm.
const (
	freeRelapses = 3
	minRest      = time.Minute
	maxRest      = time.Hour
)

// A disk that fails again this soon after its return has been failed all along.
// Otherwise each return would put its rebuild off.
const probation = 2 * time.Minute

// strangerWait bounds the look at each device on the bus that may be a lost disk.
const strangerWait = 5 * time.Second

// search is what the array remembers of the devices on its bus, so that it
// neither keeps other people's disks awake nor piles up reads on a silent one.
type search struct {
	reading map[string]bool
	foreign map[Listing]bool
	aliases map[Listing]*queue // other names of disks in service
}

func newSearch() search {
	return search{make(map[string]bool), make(map[Listing]bool), make(map[Listing]*queue)}
}

// SetOnline looks for one absent or offline member as Rescan does, and puts it
// back in service.
func (a *Array) SetOnline(id DiskID) error {
	d := a.disk(id)
	switch {
	case d == nil:
		return unknownDiskError(id)
	case d.serving() != nil:
		return nil
	case !a.drained(d, minPatience):
		return undrainedError(a.lastInfo(d).Path)
	}
	a.forgetReuse(d)
	var err error
	if paths := a.locate([]*disk{d}, true)[d]; len(paths) > 0 {
		err = a.reopen(paths, func(found *disk) bool { return found == d })
	} else if err = a.reuseOf(d); err == nil {
		err = &DiskError{a.lastInfo(d).Path, ErrNotFound, "cannot be found", "connect it, or give its new path"}
	}
	if errors.Is(err, ErrBusy) && d.serving() != nil {
		return nil // A Rescan got there first.
	}
	return err
}

// Rescan looks for the missing and failed members at their last paths and, if
// they were block devices, under any other name. It returns those that it put
// back in service. With none absent, it does no I/O.
func (a *Array) Rescan() (returned []DiskID) {
	wanted := slices.DeleteFunc(a.members(), func(d *disk) bool { return !a.awaited(d) || !a.drained(d, 0) })
	found := a.locate(wanted, false)
	for _, d := range wanted {
		if a.stillProtected(d, found[d]) || !a.dueToReturn(d, len(found[d]) > 0) {
			continue
		}
		if err := a.reopen(found[d], func(found *disk) bool { return found == d && a.awaited(d) }); err != nil {
			a.log.Warn("disk not taken back", "disk", d.id, "error", err)
		} else {
			returned = append(returned, d.id)
		}
	}
	return returned
}

// NoteLeftOut looks for the missing members as Rescan does. Those that are
// connected, and so were left out of Assemble on purpose, then return only
// through SetOnline or Attach.
func (a *Array) NoteLeftOut() {
	missing := slices.DeleteFunc(a.members(), func(d *disk) bool { return !a.awaited(d) })
	found := a.locate(missing, false)
	maps.DeleteFunc(found, func(_ *disk, paths []string) bool { return slices.ContainsFunc(paths, a.wasAskedFor) })
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, d := range missing {
		d.leftOut = d.state == Missing && len(found[d]) > 0
	}
}

// wasAskedFor reports whether a device is wanted, or was given to Assemble and could not be used.
func (a *Array) wasAskedFor(path string) bool {
	return a.wanted != nil && a.wanted(path) || slices.ContainsFunc(a.ignored, func(given Absent) bool {
		if given.Path == path {
			return true
		}
		identity := resolve(path, OpenOptions{}).identity
		return identity != "" && identity == resolve(given.Path, OpenOptions{}).identity
	})
}

func (a *Array) awaited(d *disk) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return !a.closed && (d.state == Missing && !d.leftOut || d.state == Failed)
}

func (a *Array) dueToReturn(d *disk, connected bool) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !connected {
		d.relapses = 0
		return false
	}
	if over := d.relapses - freeRelapses; over >= 0 && time.Since(d.lastTried) < min(minRest<<min(over, 8), maxRest) {
		return false
	}
	d.relapses, d.lastTried = d.relapses+1, time.Now()
	return true
}

func (a *Array) lastInfo(d *disk) DeviceInfo {
	a.mu.Lock()
	defer a.mu.Unlock()
	return d.info
}

func (a *Array) reopen(paths []string, wanted func(*disk) bool) error {
	if len(paths) > 1 {
		return cloneError(paths[0], paths[1])
	}
	dev, err := a.openAgain(paths[0])
	if err == nil {
		_, err = a.attach(dev, wanted, a.recordReturn)
	}
	return err
}

// recordReturn publishes that a disk is back. An array that may not write does
// without that: the disk still serves reads, and a later label tells of it.
func (a *Array) recordReturn() error {
	if err := a.askGuard(); err != nil && !errors.Is(err, ErrClosed) {
		return nil
	}
	return a.republish()
}

func (a *Array) openAgain(path string) (Device, error) {
	opened := gatherUnless(a.closing, 1, spinUpTime(a.silence), func(int) *opening {
		dev, err := a.bus.Open(path, a.readOnly)
		return &opening{dev, err}
	}, (*opening).abandon)[0]
	if opened == nil {
		return nil, silentError(path, spinUpTime(a.silence))
	}
	return opened.dev, opened.err
}

// locate returns the paths at which each of the disks shows its label. It
// searches the bus only for those that are not where they were.
func (a *Array) locate(disks []*disk, afresh bool) map[*disk][]string {
	found := make(map[*disk][]string)
	var last []Listing
	for _, d := range disks {
		last = append(last, Listing{Path: a.lastInfo(d).Path})
	}
	a.readPaths(last, afresh, spinUpTime(a.silence), found)
	if slices.ContainsFunc(disks, func(d *disk) bool { return found[d] == nil && a.lastInfo(d).Kind == BlockDevice }) {
		// A disk that is still spinning up will answer the next Rescan.
		elsewhere, limit := make(map[*disk][]string), min(a.silence, strangerWait)
		if afresh {
			limit = spinUpTime(a.silence)
		}
		a.readPaths(slices.DeleteFunc(a.bus.List(), func(l Listing) bool {
			return slices.Contains(last, Listing{Path: l.Path})
		}), afresh, limit, elsewhere)
		for _, d := range disks {
			if found[d] == nil {
				found[d] = elsewhere[d]
			}
		}
	}
	return found
}

func (a *Array) readPaths(paths []Listing, afresh bool, limit time.Duration, found map[*disk][]string) {
	paths = a.worthReading(paths, afresh)
	for i, l := range gatherUnless(a.closing, len(paths), limit, func(i int) *label.Label { return a.sight(paths[i]) }, nil) {
		if l != nil && l.Array == a.uuid {
			d := a.byUUID(l.Disk)
			found[d] = append(found[d], paths[i].Path)
		}
	}
}

func (a *Array) worthReading(paths []Listing, afresh bool) []Listing {
	a.mu.Lock()
	defer a.mu.Unlock()
	skip := map[string]bool{"": true}
	for _, d := range a.members() {
		if d.state == Online {
			skip[d.info.Path] = true
		}
	}
	for _, q := range a.retired {
		skip[q.info.Path] = skip[q.info.Path] || !q.awaitRelease(0)
	}
	var worth []Listing
	for _, l := range paths {
		q := a.search.aliases[l]
		known := a.search.reading[l.Path] || a.search.foreign[l] || q != nil && q.disk.serving() == q
		if !skip[l.Path] && (afresh || !known) {
			skip[l.Path], a.search.reading[l.Path] = true, true
			worth = append(worth, l)
		}
	}
	return worth
}

// sight returns the label at a path, or nil if it has none or has been reused.
func (a *Array) sight(at Listing) *label.Label {
	copies := a.peekLabelsAgain(at.Path)
	reused := copies != nil && a.seenReused(at.Path, copies.Newest())
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.search.reading, at.Path)
	if copies == nil {
		return nil
	}
	if reused {
		a.search.foreign[at] = at.Medium != ""
		return nil
	}
	newest := copies.Newest()
	switch {
	case at.Medium == "":
	case newest == nil:
		a.search.foreign[at] = copies.Unlabelled()
	case newest.Array != a.uuid || a.byUUID(newest.Disk) == nil:
		a.search.foreign[at] = true
	default:
		a.search.aliases[at] = a.byUUID(newest.Disk).serving()
	}
	return newest
}
