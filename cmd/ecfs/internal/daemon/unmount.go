package daemon

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
)

// The caller, not the daemon, detaches the mount: it may see it in another
// place or namespace. The daemon reports each stage, and then its verdict.
var awaitUnmount = control.Method[control.None, control.None, stage]{Name: "unmount"}

type stage string

const (
	stageWaiting stage = "waiting"
	stageClosing stage = "closing"
)

// The daemon hears of its last mount's end at once, so after this long there must be another.
const lingerTimeout = 2 * time.Second

// Outcomes of Unmount in which the mount point is free, but the usual promise is not kept.
var (
	ErrDaemonWasDead    = errors.New("its daemon had died, so changes that were never synced may be lost")
	ErrMountedElsewhere = errors.New("the array is still in use through a bind mount or another mount namespace")
)

func (d *daemon) awaitUnmount(ctx context.Context, _ control.None, call control.Call[stage]) (control.None, error) {
	call.Progress(stageWaiting)
	<-ctx.Done() // The caller left, or the daemon is closing.
	if !d.closing.Load() {
		return control.None{}, ctx.Err()
	}
	call.Progress(stageClosing)
	<-d.closed
	return control.None{}, d.verdict
}

// stillServes reports whether a daemon goes on serving a detached mount, unless ctx ends first.
// Only the daemon knows: it may just be slow to close, while another mount has the device number.
func stillServes(ctx context.Context, mount mounts.Mount) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(lingerTimeout):
	}
	// A daemon of the first release does not know the question.
	holder, err := attach.AskHolder.Call(ctx, mount.Client(), control.None{}, nil)
	return ctx.Err() == nil && (holder.Serving || err != nil && !errors.Is(err, control.ErrNoDaemon))
}

// Unmount detaches a mount, and returns its daemon's verdict once all is durable and the disks are released.
func Unmount(ctx context.Context, mount mounts.Mount) error {
	waiting, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	watching, stopWatching := context.WithCancel(waiting)
	defer stopWatching()
	_, err := awaitUnmount.Call(waiting, mount.Client(), control.None{}, func(reached stage) {
		if reached == stageClosing {
			stopWatching()
		} else if err := mount.Detach(); err != nil {
			giveUp(err)
		} else if others, _ := mount.Entries(); len(others) > 0 && others[0].Dir != mount.Dir {
			giveUp(ErrMountedElsewhere)
		} else if mount.Lingers() {
			go func() {
				if stillServes(watching, mount) {
					giveUp(ErrMountedElsewhere)
				}
			}()
		}
	})
	if errors.Is(err, context.Canceled) {
		err = context.Cause(waiting)
	}
	switch {
	case (errors.Is(err, control.ErrNoDaemon) || errors.Is(err, control.ErrHungUp)) && mount.Dead():
		if err := mount.DetachDead(); err != nil {
			return err
		}
		return exit.Advise(fmt.Errorf("%s is unmounted, but %w", mount.Dir, ErrDaemonWasDead), "The array is consistent, and can be mounted again.")
	case errors.Is(err, ErrMountedElsewhere):
		writeErr := mounts.WriteBack(mount.Device)
		if _, err := admin.Sync.Call(ctx, mount.Client(), control.None{}, nil); err != nil || writeErr != nil {
			return errors.Join(writeErr, err)
		}
		return exit.Advise(fmt.Errorf("%s is unmounted and synced, but %w", mount.Dir, err),
			"The disks are released when the last mount ends; `findmnt --source "+mount.Source+"` lists those here.")
	case errors.Is(err, mounts.ErrBusy):
		return exit.Advise(fmt.Errorf("cannot unmount %s: %w", mount.Dir, err),
			"It is still mounted. `fuser -vm "+text.Shell(mount.Dir)+"` lists what uses it.")
	case err != nil:
		return fmt.Errorf("unmounting %s: %w", mount.Dir, err)
	}
	return nil
}
