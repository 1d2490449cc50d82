package testenv

import (
	"fmt"
	"testing"

	"golang.org/x/sys/unix"
)

// Tmpfs mounts a filesystem of so many MiB for the test, and returns its path and
// a function that changes its size.
func Tmpfs(tb testing.TB, mebibytes int) (path string, resize func(mebibytes int)) {
	tb.Helper()
	NeedRoot(tb)
	path = tb.TempDir()
	mount := func(flags uintptr, mebibytes int) error {
		return unix.Mount("tmpfs", path, "tmpfs", flags, fmt.Sprintf("size=%dm", mebibytes))
	}
	if err := mount(0, mebibytes); err != nil {
		Lacks(tb, fmt.Sprint("a tmpfs cannot be mounted: ", err))
	}
	tb.Cleanup(func() { _ = unix.Unmount(path, unix.MNT_DETACH) })
	return path, func(mebibytes int) {
		tb.Helper()
		if err := mount(unix.MS_REMOUNT, mebibytes); err != nil {
			tb.Fatal(err)
		}
	}
}
