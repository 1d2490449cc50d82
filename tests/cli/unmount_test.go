package cli_test

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

// dirtyMapping leaves data in the kernel's pages alone, and the mount busy.
func dirtyMapping(t *testing.T, path string, data []byte) (release func()) {
	file, err := os.Create(path)
	must(t, err)
	must(t, file.Truncate(int64(len(data))))
	mapping, err := unix.Mmap(int(file.Fd()), 0, len(data), unix.PROT_WRITE, unix.MAP_SHARED)
	must(t, err)
	copy(mapping, data)
	return func() {
		_ = unix.Munmap(mapping)
		_ = file.Close()
	}
}

func TestBusyMountStaysUp(t *testing.T) {
	a := testmount.Start(t)
	held, err := os.Create(a.Dir + "/held")
	must(t, err)
	refuse(t, a.Try("unmount", a.Dir), 1, "busy", "still mounted")
	store(t, a.Dir)
	requireState(t, a, "healthy", 2)
	must(t, held.Close())
	a.Remount(a.Disks)
	verify(t, a.Dir)
}

func TestMountMayFollowPlainUmountAtOnce(t *testing.T) {
	testenv.NeedPrograms(t, "fusermount3")
	a := testmount.Start(t)
	for _, dir := range []string{"/a", "/b", "/c"} {
		store(t, a.Dir+dir)
		system(t, "fusermount3", "-u", a.Dir)
		a.Mount(a.Disks)
		verify(t, a.Dir+dir)
	}
}

func TestSigtermLosesNothing(t *testing.T) {
	a := testmount.Start(t)
	store(t, a.Dir)
	data := content(48 << 20)
	release := dirtyMapping(t, a.Dir+"/mapped", data)
	a.Signal(unix.SIGTERM)
	a.Signal(unix.SIGTERM)
	a.Wait()
	release()
	if mountAt(t, a.Dir) != nil {
		t.Error("the mount outlived its daemon")
	}
	a.Mount(a.Disks)
	verify(t, a.Dir)
	requireContent(t, a.Dir+"/mapped", data)
}

func TestSyncOutlastsAKill(t *testing.T) {
	a := testmount.Start(t)
	store(t, a.Dir)
	data := content(48 << 20)
	release := dirtyMapping(t, a.Dir+"/mapped", data)
	a.Run("sync", a.Dir)
	a.Kill()
	release()

	for _, path := range []string{a.Dir, a.Dir + "/", a.Dir + "/file1", a.Dir + "/unknown/deeper"} {
		for _, command := range []string{"status", "sync", "profile show"} {
			refuse(t, a.Try(append(strings.Fields(command), path)...), 1, "daemon is not running")
		}
	}
	a.Mount(a.Disks)
	verify(t, a.Dir)
	requireContent(t, a.Dir+"/mapped", data)

	a.Kill()
	refuse(t, a.Try("unmount", a.Dir), 1, "had died")
	if mountAt(t, a.Dir) != nil {
		t.Error("a dead mount is left")
	}
}

func TestUnmountSaysWhenABindMountRemains(t *testing.T) {
	testenv.NeedRoot(t)
	a := testmount.Start(t)
	store(t, a.Dir+"/inner")
	bound := a.Directories(1)[0]
	must(t, unix.Mount(a.Dir+"/inner", bound, "", unix.MS_BIND, ""))
	t.Cleanup(func() { _ = unix.Unmount(bound, unix.MNT_DETACH) })
	refuse(t, a.Try("unmount", a.Dir), 1, "bind mount")
	requireSaid(t, a.Run("profile", "show", bound), "9.1 MiB as rs:4+2")
	a.Run("unmount", bound)
	a.Run(words("fsck", a.Disks)...)
}
