// Package demo gives a tour of ecfs on scratch disks.
package demo

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/console"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/report"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/text"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/units"
	"github.com/ecfs/ecfs/rebuild"
)

const diskSize = 256 << 20

// Options adjust the tour.
type Options struct {
	Keep    bool // leave the array in place
	NoMount bool
}

type tour struct {
	Options
	out    *console.Console
	home   string
	disks  []string
	access access
	isOpen bool
	stored map[string][sha256.Size]byte
}

// Run gives the tour, and removes what it made unless told to keep it.
func Run(ctx context.Context, out *console.Console, options Options) (err error) {
	t := &tour{Options: options, out: out, stored: map[string][sha256.Size]byte{}}
	if t.home, err = os.MkdirTemp("", "ecfs-demo-"); err != nil {
		return err
	}
	if t.home, err = filepath.Abs(t.home); err != nil {
		return err
	}
	for _, step := range []func(context.Context) error{t.create, t.open, t.store, t.loseTwoDisks, t.verify, t.rebuild} {
		if err = cmp.Or(step(ctx), ctx.Err()); err != nil {
			break
		}
	}
	if err == nil && t.Keep {
		return t.keep(ctx)
	}
	if cleanErr := t.cleanUp(context.WithoutCancel(ctx)); err != nil || cleanErr != nil {
		return cmp.Or(err, cleanErr)
	}
	return t.say("Cleaned up. `ecfs demo --keep` leaves an array to play with.")
}

func (t *tour) say(format string, args ...any) error { return t.out.Done(fmt.Sprintf(format, args...)) }

func (t *tour) diskPath(number int) string {
	return filepath.Join(t.home, fmt.Sprint("disk", number)) + "/"
}

func (t *tour) create(context.Context) error {
	for number := range 6 {
		t.disks = append(t.disks, t.diskPath(number))
	}
	devices, err := attach.NewDisks(t.disks, diskSize)
	if err != nil {
		return err
	}
	options := rebuild.CreateOptions{Name: "demo", Code: "rs:4+2", UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())}
	if err := rebuild.Create(devices, options); err != nil {
		return err
	}
	return t.say("1. Made a 4+2 array of six directories in %s.", t.home)
}

func (t *tour) open(ctx context.Context) error {
	if !t.NoMount {
		dir := filepath.Join(t.home, "mnt")
		t.access = &mounted{dir: dir, index: t.index()}
		err := t.reopen(ctx)
		if err == nil {
			return t.say("2. Mounted it on %s.", dir)
		} else if ctx.Err() != nil {
			return err
		}
		t.out.Warn(fmt.Sprintf("%v. %s", err, cmp.Or(exit.AdviceOf(err), "Mounting needs /dev/fuse, and root or the package fuse3.")))
	}
	t.access = &direct{warn: t.out.Warn}
	if err := t.reopen(ctx); err != nil {
		return err
	}
	return t.say("2. Opened it without a mount; the same filesystem code runs in this process.")
}

func (t *tour) index() string { return filepath.Join(t.home, "index") }

func (t *tour) reopen(ctx context.Context) error {
	// An interrupted mount could still appear after the cleaning up.
	err := t.access.open(context.WithoutCancel(ctx), t.disks)
	t.isOpen = err == nil
	return err
}

func (t *tour) close(ctx context.Context) error {
	if !t.isOpen {
		return nil
	}
	err := t.access.close(context.WithoutCancel(ctx))
	t.isOpen = err != nil
	return err
}

func (t *tour) store(ctx context.Context) error {
	total := 0
	for name, content := range sampleFiles() {
		if err := cmp.Or(t.access.write(name, content), ctx.Err()); err != nil {
			return err
		}
		t.stored[name] = sha256.Sum256(content)
		total += len(content)
	}
	if len(t.stored) == 0 {
		return errors.New("found no file to store, not even this program")
	}
	return cmp.Or(t.say("3. Stored %s of this machine, %s in all.", text.Count(len(t.stored), "file"), units.Size(total)), t.showState(ctx))
}

func (t *tour) loseTwoDisks(ctx context.Context) error {
	if err := t.close(ctx); err != nil {
		return err
	}
	if err := cmp.Or(os.RemoveAll(t.diskPath(1)), os.RemoveAll(t.diskPath(4)), os.RemoveAll(t.index())); err != nil {
		return err
	}
	t.disks = []string{t.diskPath(0), t.diskPath(2), t.diskPath(3), t.diskPath(5)}
	if err := t.reopen(ctx); err != nil {
		return err
	}
	return cmp.Or(t.say("4. Deleted disk1, disk4 and the index, and started again from the other four."), t.showState(ctx))
}

func (t *tour) verify(ctx context.Context) error {
	for name, digest := range t.stored {
		content, err := t.access.read(name)
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		if sha256.Sum256(content) != digest {
			return fmt.Errorf("%s came back changed", name)
		}
	}
	return t.say("5. Read every file back: each SHA-256 matches.")
}

func (t *tour) rebuild(ctx context.Context) error {
	onto := admin.NewDisks{Paths: []control.Path{control.Path(t.diskPath(6)), control.Path(t.diskPath(7))}}
	outcome, err := admin.Rebuild.Call(ctx, t.access.endpoint(), admin.JobRequest[admin.NewDisks]{Arguments: onto}, nil)
	if err != nil {
		return err
	}
	t.disks = append(t.disks, t.diskPath(6), t.diskPath(7))
	return cmp.Or(t.say("6. Rebuilt %s onto two new disks.", units.Size(outcome.WrittenBytes)), t.showState(ctx))
}

func (t *tour) showState(ctx context.Context) error {
	status, err := admin.GetStatus.Call(ctx, t.access.endpoint(), control.None{}, nil)
	if err != nil {
		return err
	}
	return t.say("   %s", report.StatusView{Status: status}.Headline())
}

func (t *tour) keep(ctx context.Context) error {
	if m, ok := t.access.(*mounted); ok {
		return cmp.Or(t.say("It is still mounted. Try: ecfs status %s", text.Shell(m.dir)),
			t.say("To clean up: ecfs unmount %s && rm -r %s", text.Shell(m.dir), text.Shell(t.home)))
	}
	return cmp.Or(t.close(ctx), t.say("The disks are kept. Try: ecfs status %s/disk*", text.Shell(t.home)))
}

func (t *tour) cleanUp(ctx context.Context) error {
	if err := t.close(ctx); err != nil {
		return fmt.Errorf("%s is left in place: %w", t.home, err)
	}
	return os.RemoveAll(t.home)
}
