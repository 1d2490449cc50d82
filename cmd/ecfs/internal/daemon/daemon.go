package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/hook"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/logging"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/metrics"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/fs"
	"github.com/ecfs/ecfs/fs/fusefs"
	"github.com/ecfs/ecfs/rebuild"
)

type daemon struct {
	Config
	log      *slog.Logger
	warnings []string

	restoreStderr func() // nil without the log option

	scrapes net.Listener // nil without the metrics option
	hook    *hook.Runner // nil without the on_event option
	volume  *rebuild.Volume
	files   *fs.FS
	server  *fusefs.Server
	mount   mounts.Mount
	mode    *mode
	control *control.Server

	connection  connection
	utabWarning sync.Once

	// Each command holds calls for reading; closing takes it for good.
	calls    sync.RWMutex
	leaving  atomic.Bool // the mount is being ended
	closing  atomic.Bool
	detached chan struct{} // closed when the kernel has let go, and all its requests are answered
	closed   chan struct{} // closed when verdict is set
	verdict  error
}

// Run serves a mount until it is unmounted or ctx ends, and calls ready once the mount answers.
// It returns nil only if all that was written is durable and the disks are released.
func Run(ctx context.Context, c Config, background bool, ready func(Ready)) error {
	outlastSignals()
	d := &daemon{Config: c, detached: make(chan struct{}), closed: make(chan struct{})}
	defer func() {
		if d.restoreStderr != nil && !background { // Whoever ran the command must see why it failed.
			d.restoreStderr()
		}
	}()
	if err := d.prepare(background); err != nil {
		return err
	}
	stopProfiles := sync.OnceFunc(startProfiles(d.log))
	defer stopProfiles()
	if err := os.Chdir("/"); err != nil {
		return err
	}
	if err := d.start(ctx); err != nil {
		return err
	}

	if err := mounts.Watch(d.followMountTable); err != nil {
		d.log.Warn("cannot watch the mount table", "error", err)
	}

	status := d.volume.Status()
	d.warnAbout(status)
	d.log.Info("mounted", "uuid", status.UUID, "state", status.State, "survives", status.Survives)
	if d.hook != nil {
		disks := d.volume.Array
		d.hook.Start(func() hook.Array { return hook.Array{UUID: status.UUID, Name: disks.Name(), MountPoint: d.Dir} })
	}
	if d.scrapes != nil {
		defer metrics.Serve(d.scrapes, d.statusWhileOpen, d.log).Close()
	}
	notify(fmt.Sprintf("%s\nMAINPID=%d\nSTATUS=Serving %s", systemd.SdNotifyReady, os.Getpid(), text.Safe(d.Dir)))
	ready(Ready{PID: os.Getpid(), UUID: status.UUID, Dir: text.Valid(d.Dir), Warnings: d.warnings})

	released := d.serve(ctx)
	notify(systemd.SdNotifyStopping)
	stopProfiles()
	return d.finish(released)
}

// prepare claims what may be refused before any disk is opened: the index and the log.
func (d *daemon) prepare(background bool) (err error) {
	var note string
	if d.Index, note, err = attach.IndexDir(d.Index, d.Dir); err != nil {
		return err
	}
	if d.Log != "" {
		if d.restoreStderr, err = logging.RedirectStderr(d.Log, true); err != nil {
			return fmt.Errorf("log: %w", err)
		}
	} else if background && d.Index != "" {
		_, _ = logging.RedirectStderr(filepath.Join(d.Index, "ecfs.log"), false) // Nobody asked for this file.
	}
	d.log = logging.New(background && d.Log == "").With("mount", d.Dir)
	if note != "" {
		d.warn(note)
	}
	if d.Index != "" { // An index in memory has no bound to keep to.
		limitHeap(d.Memory)
	}
	spareProcessors()
	if d.OnEvent != "" {
		d.hook = hook.New(d.OnEvent, d.log)
	}
	return CheckFUSE()
}

func (d *daemon) start(ctx context.Context) (err error) {
	options := rebuild.Options{
		ReadOnly: d.ReadOnly, Degraded: d.Degraded, Background: true,
		IndexDir: d.Index, Memory: d.Memory, Silence: d.Silence, Outage: d.Outage, Grace: d.Grace, Logger: d.log,
	}
	if d.hook != nil {
		options.OnEvent = d.hook.Tell
	}
	disks, err := attach.Devices(ctx, d.Sources, d.ReadOnly, d.Wait)
	if err != nil {
		return err
	}
	// The port is taken only now, when any earlier daemon of these disks has let go of it.
	if d.Metrics != "" {
		if d.scrapes, err = net.Listen("tcp", d.Metrics); err != nil {
			disks.Close()
			return fmt.Errorf("metrics: %w", err)
		}
	}
	if d.volume, err = disks.Open(options, d.warn); err != nil {
		return err
	}
	if d.ReadOnly {
		if err := d.refuseSecondMount(ctx, disks); err != nil {
			return errors.Join(err, d.volume.Close())
		}
	}
	if d.files, err = fs.New(d.volume, fs.Options{Atime: atimeMode(d.Atime), NoDirAtime: d.NoDirAtime, Logger: d.log}); err != nil {
		return errors.Join(err, d.volume.Close())
	}
	if err = ctx.Err(); err == nil {
		err = d.attachToKernel()
	}
	if err != nil {
		return errors.Join(err, closeArray(d.files))
	}
	return nil
}

func (d *daemon) source() string { return mounts.SourcePrefix + d.volume.Array.UUID().String() }

// refuseSecondMount does for a read-only mount what the disks' locks, which readers share, do for others.
func (d *daemon) refuseSecondMount(ctx context.Context, disks attach.Disks) error {
	table, err := mounts.ReadTable()
	if err != nil {
		return err
	}
	other := table.WithSource(d.source())
	if other == nil {
		return nil
	}
	status, _ := admin.GetStatus.Call(ctx, other.Client(), control.None{}, nil) // A dead mount holds no disk.
	for _, disk := range status.Disks {
		if disk.State != "missing" && disks.Include(disk.Path) {
			return attach.MountedError(*other)
		}
	}
	return nil
}

func (d *daemon) attachToKernel() (err error) {
	source := d.source()
	d.server, err = fusefs.Mount(d.files, d.Dir, fusefs.Options{
		ReadOnly: d.volume.ReadOnly(), AllowOther: d.AllowOther, Source: source, Flags: d.KernelFlags(), Logger: d.log,
	})
	if err != nil {
		return fmt.Errorf("cannot mount on %s: %w", d.Dir, err)
	}
	if err = d.listen(source); err != nil {
		return errors.Join(fmt.Errorf("cannot open the control socket: %w", err), d.server.Unmount())
	}
	return nil
}

func (d *daemon) followMountTable() {
	d.updateUtab()
	if err := d.unasked(d.mode.follow); err != nil && !errors.Is(err, errUnmounting) {
		d.log.Error("cannot follow a remount", "error", err)
	}
}

func (d *daemon) updateUtab() {
	if err := d.mount.UpdateUtab(); err != nil {
		d.utabWarning.Do(func() { d.log.Warn("cannot write utab, so umount may return before the last commit", "error", err) })
	}
}

func (d *daemon) warn(warning string) {
	d.log.Warn(warning)
	d.warnings = append(d.warnings, text.Valid(warning))
}

func (d *daemon) warnAbout(status rebuild.Status) {
	if status.State != rebuild.Healthy {
		d.warn(fmt.Sprintf("the array is %s: %s", status.State, status.Cause))
	}
	if exposure := d.volume.Meta.Stats().IndexExposure; exposure != "" {
		// The metadata store has logged it.
		d.warnings = append(d.warnings, text.Valid(exposure))
	}
	if status.ReadOnly && !d.ReadOnly {
		d.warn("mounted read-only; `ecfs status " + text.Shell(d.Dir) + "` says why")
	}
}

func notify(state string) {
	_, _ = systemd.SdNotify(false, state) // Without systemd there is no one to tell.
}
