package demo

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/admin"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/attach"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/daemon"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
	"github.com/ecfs/ecfs/fs"
	"github.com/ecfs/ecfs/rebuild"
)

// access is a way to the array's files: through a mount, or directly.
type access interface {
	open(ctx context.Context, disks []string) error
	write(name string, content []byte) error
	read(name string) ([]byte, error)
	endpoint() control.Endpoint
	close(ctx context.Context) error
}

type mounted struct {
	dir, index string
	mount      mounts.Mount
}

func (m *mounted) open(ctx context.Context, disks []string) error {
	if err := cmp.Or(daemon.CheckFUSE(), os.MkdirAll(m.dir, 0o755)); err != nil {
		return err
	}
	arguments := append(append([]string{"mount", "--foreground"}, disks...), m.dir)
	if _, err := daemon.Spawn(ctx, arguments, "ECFS_INDEX_DIR="+m.index); err != nil {
		return err
	}
	place, err := mounts.Resolve(m.dir)
	if err != nil || place.Mount == nil {
		return cmp.Or(err, fmt.Errorf("%s is not in the mount table", m.dir))
	}
	m.mount = *place.Mount
	return nil
}

func (m *mounted) write(name string, content []byte) error {
	path := filepath.Join(m.dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, content, 0o644)
}

func (m *mounted) read(name string) ([]byte, error) { return os.ReadFile(filepath.Join(m.dir, name)) }
func (m *mounted) endpoint() control.Endpoint       { return m.mount.Client() }
func (m *mounted) close(ctx context.Context) error  { return daemon.Unmount(ctx, m.mount) }

type direct struct {
	warn   func(string)
	volume *rebuild.Volume
	files  *fs.FS
}

func (d *direct) open(ctx context.Context, disks []string) (err error) {
	if d.volume, err = attach.Open(ctx, disks, rebuild.Options{}, d.warn); err != nil {
		return err
	}
	if d.files, err = fs.New(d.volume, fs.Options{}); err != nil {
		return cmp.Or(err, d.volume.Close())
	}
	return nil
}

func (d *direct) write(name string, content []byte) error {
	if err := d.files.MkdirAll(filepath.Dir(name), 0o755); err != nil {
		return err
	}
	return d.files.WriteFile(name, content, 0o644)
}

func (d *direct) read(name string) ([]byte, error) { return d.files.ReadFile(name) }
func (d *direct) endpoint() control.Endpoint       { return admin.Array{Volume: d.volume}.Mux() }
func (d *direct) close(context.Context) error      { return cmp.Or(d.files.Close(), d.volume.Close()) }
