package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"
)

const unmountLimit = 5 * time.Minute

// A turn is one filesystem's run through the workloads.
type turn struct {
	filesystem
	filesystemOptions
	loops  *loops
	series string          // of the workloads for which the disks were last formatted
	done   map[string]bool // the steps taken since
}

func (t *turn) mountPoint() string { return filepath.Join(t.loops.dir, "mount") }

// measure first takes those of the workload's steps that no earlier workload has.
func (t *turn) measure(ctx context.Context, w workload) (float64, error) {
	if w.series != t.series {
		if err := erase(ctx, t.loops.devices); err != nil {
			return 0, err
		}
		if err := executeLine(ctx, t.create(t.loops.devices)); err != nil {
			return 0, err
		}
		t.series, t.done = w.series, map[string]bool{}
	}
	for _, s := range w.setup {
		if t.done[s.name] {
			continue
		}
		if _, err := t.take(ctx, s, 0); err != nil {
			return 0, err
		}
	}
	return t.take(ctx, w.measured, w.lost)
}

// take mounts afresh, so that nothing is cached.
func (t *turn) take(ctx context.Context, s step, lost int) (speed float64, err error) {
	if err := cmp.Or(ctx.Err(), erase(ctx, t.loops.devices[:lost])); err != nil {
		return 0, err
	}
	// A mount that is begun must be finished, and undone, even after an interrupt.
	lasting := context.WithoutCancel(ctx)
	if err := executeLine(lasting, t.mount(t.loops.devices[lost:], t.mountPoint(), lost > 0)); err != nil {
		return 0, err
	}
	defer func() {
		limited, cancel := context.WithTimeout(lasting, unmountLimit)
		defer cancel()
		err = errors.Join(err, executeLine(limited, t.unmount(t.mountPoint())))
	}()
	if speed, err = s.run(ctx, t); err != nil {
		return 0, fmt.Errorf("%s: %w", s.name, err)
	}
	t.done[s.name] = true
	return speed, nil
}

func executeLine(ctx context.Context, line []string) error {
	_, err := execute(ctx, line[0], line[1:]...)
	return err
}
