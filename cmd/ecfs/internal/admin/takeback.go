package admin

import (
	"context"
	"errors"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
)

// ForceOnline is SetOnline that also takes back a member that has been reused.
var ForceOnline = DiskMethod{Name: "disk-online-force"}

func (a Array) forceOnline(disk, _ string) error {
	err := a.Volume.SetOnline(disk)
	refusal, ok := errors.AsType[*array.DiskError](err)
	if !ok || !errors.Is(err, array.ErrReused) {
		return err
	}
	devices, err := attach.EveryDevice(context.Background(), []string{refusal.Path})
	if err != nil {
		return err
	}
	_, err = array.TakeBack(devices[0])
	if attach.CloseAll(devices); err != nil {
		return err
	}
	return a.Volume.SetOnline(disk)
}
