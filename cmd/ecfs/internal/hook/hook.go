// Package hook tells an administrator's program of events.
package hook

import (
	"context"
	"encoding/json"
	"log/slog"
	"os"
	"os/exec"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/internal/shield"
	"github.com/ecfs/ecfs/rebuild"
)

const (
	queueLength = 256
	// Runs keep their order unless one takes longer than this.
	defaultPatience = 2 * time.Second
	// With patience, this bounds the runs at any time to thirty.
	defaultLifetime = time.Minute
)

// Array identifies the array in each event.
type Array struct {
	UUID       string `json:"uuid"`
	Name       string `json:"array"`
	MountPoint string `json:"mount_point"`
}

// Runner runs one program for each event.
type Runner struct {
	program            string
	log                *slog.Logger
	patience, lifetime time.Duration
	queue              chan rebuild.Event
	closing, closed    chan struct{}
}

// New returns a runner that queues events until it is started.
func New(program string, log *slog.Logger) *Runner {
	return &Runner{
		program: program, log: log, patience: defaultPatience, lifetime: defaultLifetime,
		queue: make(chan rebuild.Event, queueLength), closing: make(chan struct{}), closed: make(chan struct{}),
	}
}

// Tell queues an event. It never blocks.
func (r *Runner) Tell(event rebuild.Event) {
	select {
	case r.queue <- event:
	default:
		r.log.Warn("the event program is too far behind; an event was dropped", "event", event.Name)
	}
}

// Start begins to run the program. It asks for the array at each event, since
// its name can change.
func (r *Runner) Start(array func() Array) {
	go func() {
		defer close(r.closed)
		for {
			select {
			case event := <-r.queue:
				r.launch(array(), event)
			case <-r.closing:
				for len(r.queue) > 0 {
					r.launch(array(), <-r.queue)
				}
				return
			}
		}
	}()
}

// Close launches the program for each queued event, and leaves those runs going.
func (r *Runner) Close() {
	close(r.closing)
	<-r.closed
}

func (r *Runner) launch(array Array, event rebuild.Event) {
	ctx, cancel := context.WithTimeout(context.Background(), r.lifetime)
	finish := func(err error) {
		cancel()
		if err != nil {
			r.log.Warn("the event program failed", "program", r.program, "event", event.Name, "error", err)
		}
	}
	details, err := json.Marshal(struct {
		rebuild.Event
		Array
	}{text.ValidThroughout(event), text.ValidThroughout(array)})
	if err != nil {
		finish(err)
		return
	}
	run := shield.Command(ctx, r.program)
	run.Env = append(os.Environ(), "ECFS_EVENT="+event.Name, "ECFS_UUID="+array.UUID, "ECFS_MOUNT_POINT="+array.MountPoint)
	run.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	run.Cancel = func() error { return syscall.Kill(-run.Process.Pid, syscall.SIGKILL) }
	if err := startWithInput(run, append(details, '\n')); err != nil {
		finish(err)
		return
	}
	go func() { finish(run.Wait()) }()
	select {
	case <-ctx.Done():
	case <-r.closing:
	case <-time.After(r.patience):
	}
}

// startWithInput gives the program a file to read, which unlike a pipe stays whole if the daemon exits first.
func startWithInput(run *exec.Cmd, input []byte) error {
	fd, err := unix.MemfdCreate("event", unix.MFD_CLOEXEC)
	if err != nil {
		return err
	}
	file := os.NewFile(uintptr(fd), "event")
	defer file.Close()
	if _, err := file.WriteAt(input, 0); err != nil {
		return err
	}
	run.Stdin = file
	return run.Start()
}
