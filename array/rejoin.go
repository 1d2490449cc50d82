package array

import (
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/ecfs/ecfs/array/internal/label"
)

// Attach puts an absent or offline member back in service on the given device.
// It takes over the device, and closes it if it is refused.
func (a *Array) Attach(dev Device) (DiskID, error) { return a.attach(dev, nil, a.republish) }

// RecallOffline puts in service the offline members that were given to Assemble,
// and reports whether there were any. It writes nothing, so it belongs before
// the first Publish.
func (a *Array) RecallOffline() (recalled bool) {
	for _, d := range a.members() {
		a.mu.Lock()
		due, path := d.onCall && d.state == Offline, d.info.Path
		a.mu.Unlock()
		if !due {
			continue
		}
		dev, err := a.openAgain(path)
		if err == nil {
			_, err = a.attach(dev, func(found *disk) bool { return found == d }, func() error { return nil })
		}
		if err != nil {
			a.log.Warn("disk not taken back", "disk", d.id, "error", err)
		}
		recalled = recalled || err == nil
	}
	return recalled
}

// attach accepts only a member that wanted, if given, approves of.
func (a *Array) attach(dev Device, wanted func(*disk) bool, record func() error) (id DiskID, err error) {
	limit := dev.Info().firstAnswerTime(a.silence)
	if a.retriesMarginAt(dev.Info().Path) {
		limit = patchLimit
	}
	copies := gatherUnless(a.closing, 1, limit, func(int) *label.Copies { return a.readLabelsAgain(dev) }, nil)
	found, err := identify(dev, copies[0], limit)
	if err == nil && found.newest.Array == a.uuid && a.byUUID(found.newest.Disk) != nil {
		if a.hasSlowMargins(found.newest) {
			limit = patchLimit
		}
		err = found.requireUnusedUnless(a.closing, limit)
		a.noteReuse(found)
	}
	attached := false
	if err == nil {
		err = a.exclusively(func() error {
			d, err := a.recognise(found)
			if err != nil {
				return err
			}
			if wanted != nil && !wanted(d) {
				return &DiskError{found.path, ErrNotFound, fmt.Sprintf("is now disk %d", d.id), "give the disk's new path"}
			}
			if err := a.reinstate(d, found); err != nil {
				return err
			}
			id, attached = d.id, true
			if err := record(); err != nil {
				return err
			}
			if !a.Online(id) {
				return &DiskError{found.path, ErrDiskGone, "failed again at once", "replace it"}
			}
			a.announce(Event{Kind: DiskReturned, Disk: id, Path: found.path})
			return nil
		})
	}
	if !attached {
		closeDevices(dev)
	}
	return id, err
}

// recognise returns the absent member that a device is.
func (a *Array) recognise(found labelled) (*disk, error) {
	if found.newest.Array != a.uuid {
		return nil, otherArrayError(found, describeArray(&label.Label{Array: a.uuid, Name: a.name}))
	}
	d := a.byUUID(found.newest.Disk)
	if d == nil {
		return nil, strangerError(found.path)
	}
	if q := d.serving(); q != nil {
		if identity := found.dev.Info().Identity; identity != "" && identity == q.info.Identity {
			return nil, &DiskError{found.path, ErrBusy, "is already online", ""}
		}
		return nil, cloneError(found.path, q.info.Path)
	}
	if !d.trail.Vouches(found.copies.Confirmed()) {
		ours := History{Generation: a.generation.String(), Written: time.Now()}
		for _, member := range a.members() {
			if q := member.serving(); q != nil {
				ours.Paths = append(ours.Paths, q.info.Path)
			}
		}
		return nil, &DivergedError{a.name, []History{ours, historyOf(found.newest, found.path)}}
	}
	if err := a.requireWritable(found.dev.Info()); err != nil {
		return nil, err
	}
	if !a.drained(d, minPatience) {
		return nil, undrainedError(found.path)
	}
	return d, a.requireChunks(d, found)
}

func undrainedError(path string) error {
	return &DiskError{path, ErrBusy, "has not yet answered I/O from before it left service", "try again when it has"}
}

func (a *Array) byUUID(name uuid.UUID) *disk {
	for _, d := range a.members() {
		if d.uuid == name {
			return d
		}
	}
	return nil
}

// trailOf needs a.turn. It returns nil for a disk that was never a member.
func (a *Array) trailOf(name uuid.UUID) *label.Trail {
	if d := a.byUUID(name); d != nil {
		return &d.trail
	}
	if f := label.FindFormer(a.former, name); f != nil {
		return &f.Trail
	}
	return nil
}

// drained reports whether all of a disk's old I/O has returned. Until then, a
// late write could land on space that has been reused.
func (a *Array) drained(d *disk, wait time.Duration) bool {
	a.mu.Lock()
	retired := slices.Clone(a.retired)
	a.mu.Unlock()
	return !slices.ContainsFunc(retired, func(q *queue) bool { return q.disk == d && !q.awaitRelease(wait) })
}

func (a *Array) reinstate(d *disk, found labelled) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed {
		return ErrClosed
	}
	a.generation = max(a.generation, found.copies.Latest())
	// What it knows of the other disks must outlive its old labels, and the next
	// ones must outrank a confirmation that it alone received.
	for _, l := range found.copies.Intact() {
		if l.Teach(a.trailOf) {
			a.confirmed = max(a.confirmed, l.Confirmed)
		}
	}
	if d.failedAt = (time.Time{}); d.state == Failed {
		d.failedAt = d.since
	}
	d.observe(found.copies, a.confirmed)
	d.noteMargins(found)
	a.enterService(newQueue(a, d, found.dev))
	return nil
}
