package daemon

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mountopt"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
	"github.com/ecfs/ecfs/fs"
	"github.com/ecfs/ecfs/rebuild"
)

const (
	mountAgain = "Unmount the array, and mount it again."
	// A job's step that takes longer than this is waiting for a silent disk.
	stepPatience = 15 * time.Second
)

// mode keeps the array in step with its mount's flags.
//
// On a read-only mount it is the kernel that refuses changes to files. The daemon
// must not: pages that were stored before the remount may still be on their way.
type mode struct {
	mounted mountopt.Options // as first given
	mount   mounts.Mount
	files   *fs.FS

	readOnly atomic.Bool

	mu         sync.Mutex
	atime      mountopt.Atime
	noDirAtime bool
	resumeJobs func() // nil unless they are suspended
}

func newMode(mounted mountopt.Options, mount mounts.Mount, files *fs.FS) *mode {
	return &mode{mounted: mounted, mount: mount, files: files, atime: mounted.Atime, noDirAtime: mounted.NoDirAtime}
}

func (m *mode) handle(mux control.Mux) {
	checkRemount.Handle(mux, func(_ context.Context, r remount, _ control.Call[control.None]) (control.None, error) {
		return control.None{}, m.check(r)
	})
	adoptRemount.Handle(mux, func(_ context.Context, r remount, _ control.Call[control.None]) (control.None, error) {
		return control.None{}, m.adopt(r)
	})
}

func (m *mode) check(r remount) error {
	present := m.mounted.Fixed()
	changed := slices.DeleteFunc(slices.Sorted(maps.Keys(r.Fixed)), func(name string) bool { return string(r.Fixed[name]) == present[name] })
	volume := m.files.Volume()
	var refusal error
	switch {
	case len(changed) > 0:
		refusal = fmt.Errorf("%s cannot change while the array is mounted", strings.Join(changed, " and "))
	case r.ReadOnly:
	case m.mounted.ReadOnly:
		// The disks would have to be let go and claimed anew, and anyone might write them in between.
		refusal = errors.New("it was mounted with ro, so its disks are open only for reading")
	case volume.ReadOnly():
		refusal = errors.New("too many disks were absent at the mount")
	case volume.Meta.Err() != nil:
		refusal = fmt.Errorf("the array accepts no more changes: %w", volume.Meta.Err())
	}
	return exit.Advise(refusal, mountAgain)
}

func (m *mode) adopt(r remount) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.atime, m.noDirAtime = r.Atime, r.NoDirAtime
	// The kernel has the last word if remounts overlap, but only where the daemon can see the mount.
	if entries, _ := m.mount.Entries(); len(entries) > 0 {
		r.ReadOnly = entries[0].ReadOnly
	}
	return m.enter(r.ReadOnly)
}

// follow catches up with a remount that went around the helper, as the last one of a shutdown does.
func (m *mode) follow() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	entries, err := m.mount.Entries()
	if len(entries) == 0 || entries[0].ReadOnly == m.readOnly.Load() {
		return err
	}
	return m.enter(entries[0].ReadOnly)
}

// enter needs m.mu.
func (m *mode) enter(readOnly bool) error {
	m.readOnly.Store(readOnly)
	if !readOnly {
		m.files.SetAtimeMode(atimeMode(m.atime), m.noDirAtime)
		if m.resumeJobs != nil {
			m.resumeJobs()
			m.resumeJobs = nil
		}
		return nil
	}
	m.files.SetAtimeMode(fs.Noatime, true)
	// Files come first, since the wait for jobs may be long.
	err := m.files.Sync()
	ctx, cancel := context.WithTimeout(context.Background(), stepPatience)
	defer cancel()
	m.resumeJobs = rebuild.SuspendJobs(ctx, m.files.Volume())
	if err == nil {
		err = m.files.Sync()
	}
	return err
}

func atimeMode(atime mountopt.Atime) fs.AtimeMode {
	return map[mountopt.Atime]fs.AtimeMode{mountopt.Noatime: fs.Noatime, mountopt.Strictatime: fs.Strictatime}[atime]
}
