package daemon

import (
	"context"
	"errors"
	"fmt"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
	"github.com/ecfs/ecfs/rebuild"
)

func (d *daemon) listen(source string) error {
	table, err := mounts.ReadTable()
	if err != nil {
		return err
	}
	mount := table[d.Dir]
	if mount == nil || mount.Source != source {
		return fmt.Errorf("%s is not in the mount table", d.Dir)
	}
	d.mount, d.connection = *mount, findConnection()
	d.mode = newMode(d.Options, d.mount, d.files)
	return d.serveControl(d.commands())
}

func (d *daemon) commands() control.Mux {
	mux := admin.Array{Volume: d.volume, Files: d.files, MountPoint: d.Dir, MountReadOnly: d.mode.readOnly.Load}.Mux()
	d.mode.handle(mux)
	mux = mux.Around(d.whileOpen)
	awaitUnmount.Handle(mux, d.awaitUnmount)
	attach.AskHolder.Handle(mux, func(context.Context, control.None, control.Call[control.None]) (attach.Holder, error) {
		return attach.Holder{Serving: !d.leaving.Load() && !d.connection.ended(), Device: d.mount.Device}, nil
	})
	return mux
}

func (d *daemon) serveControl(mux control.Mux) (err error) {
	d.control, err = control.Serve(d.mount.Client().Address, mux.Around(d.containPanic))
	return err
}

var errUnmounting = errors.New("the array is being unmounted; any job resumes at its next mount")

// whileOpen keeps the array from closing under a command.
func (d *daemon) whileOpen(handle func() error) error {
	if !d.calls.TryRLock() {
		return errUnmounting
	}
	defer d.calls.RUnlock()
	err := handle()
	if errors.Is(err, context.Canceled) { // Or else the caller has gone, and hears nothing.
		return errUnmounting
	}
	return err
}

// unasked runs work that does not come through the control socket, with the same guards.
func (d *daemon) unasked(work func() error) error {
	return d.containPanic(func() error { return d.whileOpen(work) })
}

func (d *daemon) statusWhileOpen() (status rebuild.Status, err error) {
	err = d.unasked(func() error {
		status = d.volume.Status()
		status.ReadOnly = status.ReadOnly || d.mode.readOnly.Load()
		return nil
	})
	return status, err
}
