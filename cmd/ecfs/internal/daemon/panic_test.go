package daemon

import (
	"context"
	"crypto/rand"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
	"github.com/ecfs/ecfs/fs"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestPanicInACommandStopsTheArrayAndNotTheDaemon(t *testing.T) {
	dir := t.TempDir()
	paths := []string{dir + "/a", dir + "/b", dir + "/c"}
	devices, _, err := array.OpenDevices(paths, array.OpenOptions{Create: true, Size: 64 << 20})
	must(t, err)
	must(t, rebuild.Create(devices, rebuild.CreateOptions{}))
	open := func() *fs.FS {
		devices, _, err := array.OpenDevices(paths, array.OpenOptions{})
		must(t, err)
		volume, err := rebuild.Open(devices, rebuild.Options{})
		must(t, err)
		files, err := fs.New(volume, fs.Options{})
		must(t, err)
		return files
	}
	d := &daemon{files: open(), log: slog.New(slog.DiscardHandler)}
	d.volume, d.mode = d.files.Volume(), newMode(d.Options, d.mount, d.files)

	const halfDone = 4242
	buggy := control.Method[control.None, control.None, control.None]{Name: "buggy"}
	mux := d.commands()
	buggy.Handle(mux, func(context.Context, control.None, control.Call[control.None]) (control.None, error) {
		must(t, d.volume.Meta.Update(func(tx *metadata.Tx) error {
			root, err := tx.Inode(metadata.RootIno)
			root.UID = halfDone
			tx.PutInode(&root)
			return err
		}))
		panic("a bug")
	})
	d.mount = mounts.Mount{Source: "ecfs:test-" + rand.Text(), Owner: uint32(os.Geteuid())}
	must(t, d.serveControl(mux))
	defer d.control.Close(t.Context())

	client := d.mount.Client()
	if _, err := buggy.Call(t.Context(), client, control.None{}, nil); err == nil || !strings.Contains(err.Error(), "internal error: a bug") {
		t.Errorf("the caller hears %v", err)
	}
	if status, err := admin.GetStatus.Call(t.Context(), client, control.None{}, nil); err != nil || !status.ReadOnly || !strings.Contains(status.Cause, "a bug") {
		t.Errorf("the status is %+v, %v", status, err)
	}
	if _, err := admin.Sync.Call(t.Context(), client, control.None{}, nil); err == nil {
		t.Error("a sync succeeded")
	}
	if err := (closer{d.files, d.log}).close(); err == nil {
		t.Error("the unmount claims that all is durable")
	}
	files := open()
	if root, err := files.GetAttr(metadata.RootIno); err != nil || root.UID == halfDone {
		t.Errorf("the root is %+v, %v", root, err)
	}
	must(t, closeArray(files))
}
