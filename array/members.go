package array

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/ecfs/ecfs/array/internal/label"
)

// Add makes a device a new member. It takes over the device, and closes it if
// it is refused. Force is needed where Create would need it.
func (a *Array) Add(dev Device, force bool) (id DiskID, err error) {
	found := readAllContents([]Device{dev}, a.silence)[0]
	var q *queue
	err = a.inTurn(func() error {
		d, err := a.admitLater(dev.Info(), found, force)
		if err != nil {
			return err
		}
		id, q = d.id, newQueue(a, d, dev)
		return a.join(q)
	})
	if q == nil {
		closeDevices(dev)
	}
	return id, err
}

func (a *Array) admitLater(info DeviceInfo, found *contents, force bool) (*disk, error) {
	next := len(*a.table.Load())
	if len(a.members()) == MaxDisks || next == label.MaxID {
		return nil, invalidf("an array has at most %d disks at once, and %d in its life", MaxDisks, label.MaxID)
	}
	for _, d := range a.members() {
		q := d.serving()
		if q != nil && info.Identity != "" && q.info.Identity == info.Identity {
			return nil, &DiskError{info.Path, ErrBusy, fmt.Sprintf("is already disk %d of this array", d.id), ""}
		}
		// Even Force does not erase what may be the last copy of something,
		// unless the disk has since been given to other software.
		if q == nil && found != nil && !found.reused && info.Size >= a.chunksEnd(d) {
			if l := found.labels.Newest(); l != nil && l.Disk == d.uuid && d.trail.Vouches(found.labels.Confirmed()) {
				return nil, &DiskError{info.Path, ErrOccupied, fmt.Sprintf("is disk %d of this array", d.id), "bring it back with ecfs disk online"}
			}
		}
	}
	if err := a.askGuard(); err != nil {
		return nil, err
	}
	return a.admit(DiskID(next), info, found, force)
}

// join puts a new disk in service.
func (a *Array) join(q *queue) error {
	d := q.disk
	d.state, d.info = Online, q.info
	err := a.introduce(q)
	a.mu.Lock()
	if err == nil && a.closed {
		err = ErrClosed
	}
	if err == nil {
		table := append(slices.Clone(*a.table.Load()), d)
		a.table.Store(&table)
		a.enterService(q)
	}
	a.mu.Unlock()
	if err != nil {
		q.stop()
		q.awaitRelease(closeWait)
		return err
	}
	if err := a.republish(); err != nil {
		return err
	}
	a.announce(Event{Kind: DiskAdded, Disk: d.id, Path: q.info.Path})
	return nil
}

// introduce labels a new disk before the others hear of it, so that neither a
// bad disk nor a power cut leaves a member that cannot be found. They hear of it
// before it gets a chunk, so that no commit names a disk that they do not know.
func (a *Array) introduce(q *queue) error {
	if !a.labelled {
		return nil
	}
	a.joining = q.disk
	defer func() { a.joining = nil }()
	l, _ := a.nextLabel(a.Anchor())
	err := q.erase()
	if err == nil {
		err = q.writeLabel(*l)
	}
	if err != nil {
		return &DiskError{q.info.Path, err, "cannot be labelled: " + err.Error(), "check it, or use another"}
	}
	// The new disk would be idle while the others are labelled.
	var checking sync.WaitGroup
	defer checking.Wait()
	checking.Go(q.checkMark)
	return a.republish()
}

// withMember runs a change to one member in its turn.
func (a *Array) withMember(id DiskID, change func(*disk) error) error {
	return a.inTurn(func() error {
		d := a.disk(id)
		if d == nil {
			return unknownDiskError(id)
		}
		return change(d)
	})
}

func unknownDiskError(id DiskID) error {
	return &DiskError{strconv.Itoa(int(id)), ErrNotMember, "is not in this array", "give an ID that the status lists"}
}

func (a *Array) requireAnotherOnline(d *disk) error {
	if slices.ContainsFunc(a.members(), func(other *disk) bool { return other != d && other.serving() != nil }) {
		return nil
	}
	return invalidf("disk %d is the last in service", d.id)
}

// Remove forgets a member, whatever it still holds, and erases its labels and
// its mark if it is online.
func (a *Array) Remove(id DiskID) error {
	return a.withMember(id, func(d *disk) error {
		if err := errors.Join(a.requireAnotherOnline(d), a.askGuard()); err != nil {
			return err
		}
		former := a.former
		a.former = append(slices.Clone(former[max(0, len(former)+1-label.MaxFormer):]), label.Former{UUID: d.uuid, Trail: d.trail})
		a.setMember(id, nil)
		if err := a.republish(); err != nil {
			a.former = former
			d.epoch.Add(1) // Writes were refused meanwhile.
			a.setMember(id, d)
			if a.isClosed() {
				a.withdraw(d, Missing)
			}
			return err
		}
		if q := d.serving(); q != nil && !q.stalled() {
			if err := q.unmark(); err != nil {
				a.log.Warn("a removed disk keeps its labels", "path", q.info.Path, "error", err)
			}
		}
		a.announce(Event{Kind: DiskRemoved, Disk: id, Path: a.withdraw(d, Missing)})
		return nil
	})
}

func (a *Array) setMember(id DiskID, d *disk) {
	a.mu.Lock()
	defer a.mu.Unlock()
	table := slices.Clone(*a.table.Load())
	table[id] = d
	a.table.Store(&table)
	a.changes.Add(1)
}

// withdraw takes a disk out of service and lets go of its device. It returns
// the disk's path.
func (a *Array) withdraw(d *disk, state State) string {
	a.mu.Lock()
	q, path := a.leaveService(d, state), d.info.Path
	a.mu.Unlock()
	if q != nil {
		q.stop()
		if !q.stalled() {
			q.awaitRelease(closeWait)
		}
	}
	return path
}

// SetOffline takes a disk out of service and releases it, until SetOnline or
// Attach. The caller decides whether the array can spare it.
func (a *Array) SetOffline(id DiskID) error {
	return a.withMember(id, func(d *disk) error {
		if err := errors.Join(a.requireAnotherOnline(d), a.askGuard()); err != nil {
			return err
		}
		a.announce(Event{Kind: DiskOffline, Disk: id, Path: a.withdraw(d, Offline)})
		return a.republish()
	})
}

// SetLeaving says whether a disk is being emptied, and so gets no new chunks.
func (a *Array) SetLeaving(id DiskID, leaving bool) error {
	return a.configure(id, func(s *settings) { s.leaving = leaving })
}

// SetDomain names what a disk would fail together with. An empty name makes it
// a domain of its own.
func (a *Array) SetDomain(id DiskID, domain string) error {
	domain, err := cleanText("a failure domain's name", domain, label.MaxDomain)
	if err != nil {
		return err
	}
	return a.configure(id, func(s *settings) { s.domain = domain })
}

// SetRisk records how likely a disk is to fail, and whether the administrator
// pinned that level or it was derived.
func (a *Array) SetRisk(id DiskID, risk Risk, pinned bool) error {
	if risk > RiskHigh {
		return invalidf("there is no level of risk %d", risk)
	}
	return a.configure(id, func(s *settings) { s.risk, s.riskPinned = risk, pinned })
}

func (a *Array) configure(id DiskID, change func(*settings)) error {
	return a.withMember(id, func(d *disk) error {
		set := func(s settings) {
			a.mu.Lock()
			defer a.mu.Unlock()
			d.settings = s
			a.changes.Add(1)
		}
		before, after := d.settings, d.settings
		if change(&after); after == before {
			return nil
		}
		set(after)
		err := a.republish()
		if err != nil {
			set(before)
		}
		return err
	})
}
