package mounts

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

func TestResolve(t *testing.T) {
	root, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(root)
	for _, err := range []error{
		os.MkdirAll("mnt/a/tmpfs", 0o755), os.Mkdir("mnt2", 0o755), os.Mkdir("covered", 0o755),
		os.Symlink("mnt/a", "in"), os.Symlink(root+"/mnt2", "mnt/out"), os.Symlink("loop", "loop"),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	table := tableOf([]*mountinfo.Info{
		{Mountpoint: root + "/mnt", FSType: "fuse.ecfs", Source: "ecfs:1", Minor: 300, VFSOptions: "rw,user_id=7,group_id=8"},
		{Mountpoint: root + "/mnt/a/tmpfs", FSType: "tmpfs"},
		{Mountpoint: root + "/covered", FSType: "fuse.ecfs", Source: "ecfs:2"},
		{Mountpoint: root + "/covered", FSType: "tmpfs"},
	})
	mount := Mount{Dir: root + "/mnt", Source: "ecfs:1", Device: unix.Mkdev(0, 300), Owner: 7}
	for path, want := range map[string]Place{
		"mnt": {"/mnt", &mount}, "./mnt//": {"/mnt", &mount}, "in/": {"/mnt/a", &mount}, "in/..": {"/mnt", &mount},
		"mnt/..": {"", nil}, "mnt2": {"/mnt2", nil}, "mnt/out": {"/mnt2", nil}, "in/tmpfs": {"/mnt/a/tmpfs", nil}, "covered": {"/covered", nil},
	} {
		got, err := table.Resolve(path)
		if err != nil || got.Path != root+want.Path || (got.Mount == nil) != (want.Mount == nil) || got.Mount != nil && *got.Mount != mount {
			t.Errorf("%s leads to %s in %+v, %v", path, got.Path, got.Mount, err)
		}
	}
	for path, want := range map[string]error{"loop": unix.ELOOP, "mnt/nothing": unix.ENOENT} {
		if _, err := table.Resolve(path); !errors.Is(err, want) {
			t.Errorf("%s: got %v; want %v", path, err, want)
		}
	}
}
