package rebuild

import (
	"errors"
	"fmt"

	"github.com/ecfs/ecfs/array"
)

// AddDisk makes a device, which it takes over, a member of the array. New data
// uses it at once; Convert spreads old data onto it.
func (v *Volume) AddDisk(dev array.Device, force bool) (Disk, error) {
	id, err := v.addDisk(dev, force)
	if err != nil {
		return Disk{}, err
	}
	v.tend()
	d, _ := v.roster().get(id)
	return v.describeDisk(d, 0), nil
}

func (v *Volume) addDisk(dev array.Device, force bool) (array.DiskID, error) {
	if err := v.writable(); err != nil {
		_ = dev.Close()
		return 0, err
	}
	return v.Array.Add(dev, force)
}

// member finds the disk that an ID or a path names, in order to change it.
func (v *Volume) member(disk string) (array.DiskStatus, error) {
	if err := v.writable(); err != nil {
		return array.DiskStatus{}, err
	}
	id, err := v.Array.Find(disk)
	d, _ := v.roster().get(id)
	return d, err
}

// SetOffline takes a disk out of service until SetOnline. It is not rebuilt
// around. A disk that files depend on is refused.
func (v *Volume) SetOffline(disk string) error {
	v.offlining <- struct{}{}
	defer func() { <-v.offlining }()
	d, err := v.member(disk)
	if err != nil || d.State == array.Offline {
		return err
	}
	if d.State == array.Online {
		if err := v.requireSpare(d); err != nil {
			return err
		}
	}
	return v.Array.SetOffline(d.ID)
}

// requireSpare fails unless the array can go on without the disk.
func (v *Volume) requireSpare(d array.DiskStatus) error {
	// Sealed, all that is stored by now is whole on the disk, should it be recalled.
	if err := v.Stripes.SealOpen(); err != nil {
		return err
	}
	spared, err := spareTest{v}.survivesWithout([]array.DiskID{d.ID})
	if err == nil && !spared {
		return fmt.Errorf("%s cannot be spared: the array would lose more disks than it tolerates; bring the others online and rebuild first", nameDisk(d))
	}
	return err
}

// SetOnline puts an offline, missing or failed disk back in service. It may be
// named by a new path. A mounted array then resyncs it by itself.
func (v *Volume) SetOnline(disk string) error {
	d, err := v.member(disk)
	if err == nil {
		err = v.Array.SetOnline(d.ID)
	} else if v.writable() == nil {
		err = v.attachAt(disk, err)
	}
	v.tend()
	return err
}

// attachAt looks for a member by its label, at a path that none or several have had.
func (v *Volume) attachAt(path string, unknown error) error {
	var dev array.Device
	if v.bus != nil {
		dev, _ = v.bus.Open(path, false)
	} else if found, _, _ := array.OpenDevices([]string{path}, array.OpenOptions{}); len(found) == 1 {
		dev = found[0]
	}
	if dev == nil {
		return unknown
	}
	_, err := v.Array.Attach(dev)
	if errors.Is(err, array.ErrBusy) && errors.Is(unknown, array.ErrInvalid) {
		return unknown
	}
	return err
}

// SetDomain names what a disk would fail together with, such as a host or an
// enclosure. New segments are spread over domains; Convert spreads old ones.
func (v *Volume) SetDomain(disk, name string) error {
	d, err := v.member(disk)
	if err != nil {
		return err
	}
	return v.Array.SetDomain(d.ID, name)
}
