package admin

import (
	"fmt"
	"maps"
	"slices"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/rebuild"
)

// remountedReadOnly reports whether the array could be written, were its mount not read-only.
func (a Array) remountedReadOnly() bool {
	return a.MountReadOnly != nil && a.MountReadOnly() && !a.Volume.ReadOnly()
}

func (a Array) requireWritableMount() error {
	if !a.remountedReadOnly() {
		return nil
	}
	return exit.Advise(fmt.Errorf("%w since a remount", rebuild.ErrReadOnly), "To change it: mount -o remount,rw "+text.Shell(a.MountPoint))
}

// guardChanges has a read-only mount refuse every method that is not listed, so that a new one is safe by default.
func (a Array) guardChanges(mux control.Mux) control.Mux {
	guarded := mux.Around(func(handle func() error) error {
		if err := a.requireWritableMount(); err != nil {
			return err
		}
		return handle()
	})
	allowed := []string{
		GetStatus.Name, GetEvents.Name, Sync.Name, ShowProfile.Name, PlanConvert.Name, PlanDefragment.Name,
		ChangeSettings.Name, // It also shows them, and so checks for itself.
	}
	maps.DeleteFunc(guarded, func(name string, _ control.Handler) bool { return slices.Contains(allowed, name) })
	maps.Copy(mux, guarded)
	return mux
}
