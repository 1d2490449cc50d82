package attach

import (
	"context"
	"errors"

	"github.com/ecfs/ecfs/array"
)

// EveryDevice opens for writing each disk that the operands name, or else none.
func EveryDevice(ctx context.Context, operands []string) ([]array.Device, error) {
	sources, err := Sources(operands)
	if err != nil {
		return nil, err
	}
	disks, err := Devices(ctx, sources, false, 0)
	if err != nil {
		return nil, err
	}
	for _, absent := range disks.Absent {
		err = errors.Join(err, absent.Err)
	}
	for _, device := range disks.devices {
		if info := device.Info(); info.WriteProtected {
			err = errors.Join(err, &array.DiskError{Path: info.Path, Kind: array.ErrReadOnly, Cause: "is write-protected", Next: "lift the protection"})
		}
	}
	if err != nil {
		disks.Close()
		return nil, err
	}
	return disks.devices, nil
}
