package posix

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testmount"
)

func TestOnASyncMountEveryChangeOutlastsAKill(t *testing.T) {
	a := testmount.Start(t)
	path := filepath.Join(a.Dir, "f")
	must(t, os.WriteFile(path, []byte("0123456789"), 0o644))
	a.Remount(a.Disks, "sync")
	state := func() string {
		names := make([]byte, 100)
		must(t, errOf(unix.Listxattr(path, names)))
		st := stat(t, path)
		return fmt.Sprintf("%q, mode %o, %d links, %q", read(t, path), st.Mode, st.Nlink, bytes.TrimRight(names, "\x00"))
	}
	withFile := func(use func(fd int) error) error {
		fd := open(t, path, unix.O_RDWR)
		defer unix.Close(fd)
		return use(fd)
	}
	for i, change := range []func() error{
		func() error { return os.Link(path, path+"2") },
		func() error { return os.Truncate(path, 8) },
		func() error { return unix.Setxattr(path, "user.a", nil, 0) },
		func() error { return unix.Removexattr(path, "user.a") },
		func() error {
			return withFile(func(fd int) error { return unix.Fallocate(fd, unix.FALLOC_FL_ZERO_RANGE, 1, 1) })
		},
		func() error { return withFile(func(fd int) error { return errOf(copyRange(fd, 0, fd, 4, 3)) }) },
	} {
		must(t, change())
		want := state()
		a.Kill()
		a.Mount(a.Disks, "sync")
		if got := state(); got != want {
			t.Errorf("change %d: got %s, want %s", i, got, want)
		}
	}
}
