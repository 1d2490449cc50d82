package array

import (
	"errors"
	"slices"

	"github.com/ecfs/ecfs/array/internal/label"
)

// SetOnline looks for one absent or offline member as Rescan does, and puts it
// back in service.
func (a *Array) SetOnline(id DiskID) error {
	d := a.disk(id)
	if d == nil {
		return unknownDiskError(id)
	}
	if d.serving() != nil {
		return nil
	}
	a.drained(d, minPatience)
	_, err := a.lookFor(func(other *disk) bool { return other == d }, true)
	if d.serving() != nil || err != nil {
		return err
	}
	return &DiskError{a.lastInfo(d).Path, ErrNotFound, "cannot be found", "connect it, or give its new path"}
}

// Rescan looks for the missing and failed members at their last paths and, if
// they were block devices, under any other name. It returns those that it put
// back in service. With none absent, it does no I/O.
func (a *Array) Rescan() []DiskID {
	returned, err := a.lookFor(func(d *disk) bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		return d.state == Missing || d.state == Failed
	}, false)
	if err != nil {
		a.log.Debug("disks still absent", "error", err)
	}
	return returned
}

func (a *Array) lastInfo(d *disk) DeviceInfo {
	a.mu.Lock()
	defer a.mu.Unlock()
	return d.info
}

// search is what Rescan remembers, so that it neither keeps other people's
// disks awake nor piles up reads on a silent one.
type search struct {
	reading map[string]bool
	foreign map[Listing]bool
	aliases map[Listing]*queue // other names of disks in service
}

func (a *Array) lookFor(wanted func(*disk) bool, afresh bool) (returned []DiskID, err error) {
	candidates, refusals := a.candidates(wanted, afresh)
	sightings := gather(len(candidates), a.silence, func(i int) *label.Label { return a.sight(candidates[i]) }, nil)
	paths := make(map[*disk][]string)
	for i, l := range sightings {
		if l == nil || l.Array != a.uuid {
			continue
		}
		if d := a.byUUID(l.Disk); d != nil && wanted(d) {
			paths[d] = append(paths[d], candidates[i].Path)
		}
	}
	for _, d := range a.members() {
		found := paths[d]
		if len(found) == 0 {
			continue
		}
		if last := a.lastInfo(d).Path; slices.Contains(found, last) {
			found = []string{last}
		}
		if len(found) > 1 {
			refusals = append(refusals, cloneError(found[0], found[1]))
			continue
		}
		dev, err := a.bus.Open(found[0], a.readOnly)
		if err == nil {
			_, err = a.attach(dev, wanted)
		}
		if refusals = append(refusals, err); err == nil {
			returned = append(returned, d.id)
		}
	}
	return returned, errors.Join(refusals...)
}

// candidates returns the paths worth reading.
func (a *Array) candidates(wanted func(*disk) bool, afresh bool) (paths []Listing, refusals []error) {
	anyName := false
	skip := make(map[string]bool)
	for _, d := range a.members() {
		switch info := a.lastInfo(d); {
		case d.serving() != nil:
			skip[info.Path] = true
		case !wanted(d):
		case !a.drained(d, 0):
			skip[info.Path] = true
			refusals = append(refusals, undrainedError(info.Path))
		default:
			paths = append(paths, Listing{Path: info.Path})
			anyName = anyName || info.Kind == BlockDevice
		}
	}
	if anyName {
		paths = append(paths, a.bus.List()...)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.search.reading == nil {
		a.search = search{make(map[string]bool), make(map[Listing]bool), make(map[Listing]*queue)}
	}
	return slices.DeleteFunc(paths, func(l Listing) bool {
		if q := a.search.aliases[l]; q != nil && q.disk.serving() == q {
			return true
		}
		if l.Path == "" || a.closed || skip[l.Path] || a.search.reading[l.Path] || a.search.foreign[l] && !afresh {
			return true
		}
		a.search.reading[l.Path] = true
		return false
	}), refusals
}

// sight returns the label at a path, or nil.
func (a *Array) sight(at Listing) *label.Label {
	var newest *label.Label
	settled := false
	if dev, err := a.bus.Peek(at.Path); err == nil {
		copies := readLabels(dev)
		_ = dev.Close()
		newest, settled = copies.Newest(), copies.Unlabelled()
	}
	if newest != nil {
		settled = newest.Array != a.uuid
		if q := a.byUUID(newest.Disk).serving(); q != nil && at.Medium != "" {
			a.mu.Lock()
			a.search.aliases[at] = q
			a.mu.Unlock()
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.search.reading, at.Path)
	if settled && at.Medium != "" {
		a.search.foreign[at] = true
	}
	return newest
}
