package rebuild

import (
	"errors"
	"fmt"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/tolerance"
)

// AddDisk makes a device, which it takes over, a member of the array. New data
// uses it at once; Convert spreads old data onto it.
func (v *Volume) AddDisk(dev array.Device, force bool) (Disk, error) {
	id, err := v.admin.add(dev, force)
	if err != nil {
		return Disk{}, err
	}
	v.keeper.startDueJobs()
	d, _ := v.stores.Disks().Get(id)
	return v.reporter.describeDisk(d, 0), nil
}

// SetOffline takes a disk out of service until SetOnline. It is not rebuilt
// around. A disk that files depend on is refused.
func (v *Volume) SetOffline(disk string) error { return v.admin.setOffline(disk) }

// SetOnline puts an offline, missing or failed disk back in service. It may be
// named by a new path. A mounted array then resyncs it by itself.
func (v *Volume) SetOnline(disk string) error {
	d, err := v.admin.member(disk)
	if err == nil {
		err = v.Array.SetOnline(d.ID)
	} else if v.stores.Writable() == nil {
		err = v.admin.attachAt(disk, err)
	}
	v.keeper.startDueJobs()
	return err
}

// SetDomain names what a disk would fail together with, such as a host or an
// enclosure. New segments are spread over domains; Convert spreads old ones.
func (v *Volume) SetDomain(disk, name string) error {
	d, err := v.admin.member(disk)
	if err != nil {
		return err
	}
	return v.Array.SetDomain(d.ID, name)
}

// The diskAdmin carries out the owner's commands on single disks.
type diskAdmin struct {
	*stores.Stores
	// offlining is a lock, held from asking whether a disk can be spared until it
	// is out. Two disks might each be dispensable, but not together.
	offlining chan struct{}
}

func (a *diskAdmin) add(dev array.Device, force bool) (array.DiskID, error) {
	if err := a.Writable(); err != nil {
		_ = dev.Close()
		return 0, err
	}
	return a.Array.Add(dev, force)
}

// member finds the disk that an ID or a path names, in order to change it.
func (a *diskAdmin) member(disk string) (array.DiskStatus, error) {
	if err := a.Writable(); err != nil {
		return array.DiskStatus{}, err
	}
	id, err := a.Array.Find(disk)
	d, _ := a.Disks().Get(id)
	return d, err
}

// setOffline refuses a disk that the array cannot do without.
func (a *diskAdmin) setOffline(disk string) error {
	a.offlining <- struct{}{}
	defer func() { <-a.offlining }()
	d, err := a.member(disk)
	if err != nil || d.State == array.Offline {
		return err
	}
	if d.State == array.Online {
		if err := a.requireDispensable(d); err != nil {
			return err
		}
	}
	return a.Array.SetOffline(d.ID)
}

// requireDispensable fails unless the array can go on without the disk.
func (a *diskAdmin) requireDispensable(d array.DiskStatus) error {
	// An open segment would go on without the disk, and its chunk there become stale.
	// Once sealed, it stays whole, in case the disk must be recalled.
	if err := a.Stripes.SealOpen(); err != nil {
		return err
	}
	spared, err := tolerance.SurvivesWithout(a.Stores, []array.DiskID{d.ID})
	if err == nil && !spared {
		return fmt.Errorf("%s cannot be spared: the array would lose more disks than it tolerates; bring the others online and rebuild first", members.Name(d))
	}
	return err
}

// attachAt looks for a member by its label, at a path that none or several have had.
func (a *diskAdmin) attachAt(path string, unknown error) error {
	var dev array.Device
	if a.Bus != nil {
		dev, _ = a.Bus.Open(path, false)
	} else if found, _, _ := array.OpenDevices([]string{path}, array.OpenOptions{}); len(found) == 1 {
		dev = found[0]
	}
	if dev == nil {
		return unknown
	}
	_, err := a.Array.Attach(dev)
	if errors.Is(err, array.ErrBusy) && errors.Is(unknown, array.ErrInvalid) {
		return unknown
	}
	return err
}
