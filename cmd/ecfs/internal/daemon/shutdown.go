package daemon

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
	"github.com/ecfs/ecfs/internal/shield"
)

// WriteBackCommand is the hidden command that calls mounts.WriteBack. A process that
// waits on its own mount could never be killed, so a child does the waiting.
const WriteBackCommand = "write-back"

const (
	// How long closing waits for the kernel, for running commands, and for their last answers.
	patience = 3 * time.Second
	// How long it waits for a kernel that seems to have other users of the mount.
	briefPatience = 500 * time.Millisecond

	connectionCheck = time.Second
)

// serve waits for the unmount, which it brings about itself when ctx ends.
// It reports whether the kernel has let go, and all its requests are answered.
func (d *daemon) serve(ctx context.Context) (released bool) {
	go func() {
		d.server.Wait()
		close(d.detached)
	}()
	defer d.leaving.Store(true)
	check := time.NewTicker(connectionCheck)
	defer check.Stop()
	for ctx.Err() == nil {
		select {
		case <-d.detached:
			return true
		case <-check.C:
			if d.connection.ended() { // A request still waits for a disk, though nobody waits for its answer.
				return within(patience, d.detached)
			}
		case <-ctx.Done():
		}
	}
	d.leaving.Store(true)
	d.log.Info("stopping on a signal")
	cutOff, err := d.evict()
	if err != nil {
		d.log.Warn("cannot unmount", "error", err)
	}
	if !cutOff && d.mount.Lingers() { // after umount -l, or in another namespace
		return within(briefPatience, d.detached)
	}
	return within(patience, d.detached)
}

// evict ends the mount even if it is busy, once the kernel has handed over its dirty pages.
func (d *daemon) evict() (cutOff bool, err error) {
	if output, err := shield.Command(context.Background(), "/proc/self/exe", WriteBackCommand, fmt.Sprint(d.mount.Device)).CombinedOutput(); err != nil {
		d.log.Warn("cannot have the kernel's pages written back", "error", err, "output", string(output))
	}
	table, err := mounts.ReadTable()
	if err != nil {
		return false, err
	}
	for _, place := range table.Of(d.mount) {
		detachErr := place.Detach()
		if errors.Is(detachErr, mounts.ErrBusy) {
			d.log.Warn("the mount is busy; its users are cut off")
			detachErr = place.Abort()
			cutOff = detachErr == nil
		}
		err = errors.Join(err, detachErr)
	}
	return cutOff, err
}

// finish makes all durable, and gives the verdict to those who wait for it.
func (d *daemon) finish(released bool) error {
	d.closing.Store(true)
	d.control.Interrupt()
	d.updateUtab()
	if d.scrapes != nil {
		_ = d.scrapes.Close()
	}
	idle := make(chan struct{})
	go func() {
		d.calls.Lock()
		close(idle)
	}()
	if !within(patience, idle) {
		d.log.Warn("closing although a command still runs")
	}
	var err error
	if released {
		err = closer{d.files, d.log}.close()
	} else {
		err = closer{d.files, d.log}.freeze()
		defer d.connection.drop()
	}
	if err != nil {
		d.verdict = fmt.Errorf("the last changes may not be on the disks: %w", err)
		d.log.Error("unmounted with an error", "error", err)
	} else {
		d.log.Info("unmounted")
	}
	close(d.closed)

	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	d.control.Close(ctx)
	if d.hook != nil {
		d.hook.Close()
	}
	return d.verdict
}

func within(limit time.Duration, done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	case <-time.After(limit):
		return false
	}
}
