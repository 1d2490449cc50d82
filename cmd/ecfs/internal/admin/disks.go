package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/rebuild"
)

// The methods that change an array's disks.
var (
	AddDisks    = control.Method[NewDisks, []rebuild.Disk, none]{Name: "disk-add"}
	SetOffline  = DiskMethod{Name: "disk-offline"}
	SetOnline   = DiskMethod{Name: "disk-online"}
	SetRisk     = DiskMethod{Name: "disk-risk"}
	ClearErrors = DiskMethod{Name: "disk-clear"}
	SetDomain   = DiskMethod{Name: "disk-domain"}
)

// DiskMethod changes one member.
type DiskMethod = control.Method[DiskChange, none, none]

// DiskChange names a member by its ID or its absolute path, with the value to give it, if any.
type DiskChange struct {
	Disk  control.Path `json:"disk"`
	Value string       `json:"value"`
}

// NewDisks are disks to take into the array, by absolute paths.
type NewDisks struct {
	Paths []control.Path `json:"paths"`
	Size  int64          `json:"size"` // of a new directory or image; 0 is that of the largest member
	Force bool           `json:"force"`
}

func (a Array) handleDisks(mux control.Mux) {
	handle := func(method DiskMethod, change func(disk, value string) error) {
		method.Handle(mux, func(_ context.Context, c DiskChange, _ plain) (none, error) {
			if err := attach.RequireOutside(a.MountPoint, string(c.Disk)); err != nil {
				return none{}, err
			}
			return none{}, change(string(c.Disk), c.Value)
		})
	}
	handle(SetOffline, func(disk, _ string) error { return a.Volume.SetOffline(disk) })
	handle(SetOnline, func(disk, _ string) error { return a.Volume.SetOnline(disk) })
	handle(ForceOnline, a.forceOnline)
	handle(SetRisk, a.Volume.SetRisk)
	handle(SetDomain, a.Volume.SetDomain)
	handle(ClearErrors, func(disk, _ string) error { return rebuild.ClearErrors(a.Volume, disk) })
	AddDisks.Handle(mux, a.addDisks)
	GrowDisk.Handle(mux, a.growDisk)
}

func (a Array) addDisks(_ context.Context, disks NewDisks, _ plain) ([]rebuild.Disk, error) {
	devices, err := a.openNew(disks)
	if err != nil {
		return nil, err
	}
	var added []rebuild.Disk
	for i, device := range devices {
		disk, err := a.Volume.AddDisk(device, disks.Force)
		if err != nil {
			attach.CloseAll(devices[i+1:])
			return added, err
		}
		added = append(added, disk)
	}
	return added, nil
}

func (a Array) openNew(disks NewDisks) ([]array.Device, error) {
	if len(disks.Paths) == 0 {
		return nil, nil
	}
	if a.Volume.ReadOnly() {
		return nil, rebuild.ErrReadOnly
	}
	paths := make([]string, len(disks.Paths))
	for i, path := range disks.Paths {
		paths[i] = string(path)
	}
	if err := attach.RequireOutside(a.MountPoint, paths...); err != nil {
		return nil, err
	}
	if disks.Size == 0 {
		if err := a.refuseUnaskedImage(paths); err != nil {
			return nil, err
		}
	}
	return attach.NewDisks(paths, cmp.Or(disks.Size, a.Volume.DiskSize()))
}

// refuseUnaskedImage keeps "sdh", typed for /dev/sdh, from becoming a file that passes for a disk.
func (a Array) refuseUnaskedImage(paths []string) error {
	if !slices.ContainsFunc(a.Volume.Array.Disks(), func(d array.DiskStatus) bool { return d.Kind == array.BlockDevice }) {
		return nil
	}
	for _, path := range paths {
		if _, err := os.Lstat(path); errors.Is(err, os.ErrNotExist) && !strings.HasSuffix(path, "/") {
			return exit.Advise(fmt.Errorf("%s does not exist", path), "Check the path, or give --size to make an image file.")
		}
	}
	return nil
}
