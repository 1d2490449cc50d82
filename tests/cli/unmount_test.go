package cli_test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

// dirtyMappings leaves many files' data in the kernel's pages alone, and the mount busy.
// It keeps no descriptor: a child that closed its copy would have the pages written back.
func dirtyMappings(t *testing.T, dir string) (release, check func()) {
	const files = 100
	data := content(256 << 10)
	var mappings [][]byte
	for i := range files {
		file, err := os.Create(fmt.Sprint(dir, "/mapped ", i))
		must(t, err)
		must(t, file.Truncate(int64(len(data))))
		mapping, err := unix.Mmap(int(file.Fd()), 0, len(data), unix.PROT_WRITE, unix.MAP_SHARED)
		must(t, errors.Join(err, file.Close()))
		copy(mapping, data)
		mappings = append(mappings, mapping)
	}
	release = func() {
		for _, mapping := range mappings {
			_ = unix.Munmap(mapping)
		}
	}
	return release, func() {
		for i := range files {
			requireContent(t, fmt.Sprint(dir, "/mapped ", i), data)
		}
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
	release, checkMapped := dirtyMappings(t, a.Dir)
	a.Signal(unix.SIGTERM)
	a.Signal(unix.SIGTERM)
	a.Wait()
	release()
	if mountAt(t, a.Dir) != nil {
		t.Error("the mount outlived its daemon")
	}
	a.Mount(a.Disks)
	verify(t, a.Dir)
	checkMapped()
}

// A container with its own copy of the mount is out of the daemon's reach in the same way.
func TestSigtermLosesNothingOfAMountThatItCannotDetach(t *testing.T) {
	testenv.NeedRoot(t) // to open a mapped file that no path leads to
	testenv.NeedPrograms(t, "fusermount3")
	a := testmount.Start(t)
	release, checkMapped := dirtyMappings(t, a.Dir)
	log, err := unix.Open(a.Dir+"/log", unix.O_CREAT|unix.O_WRONLY|unix.O_CLOEXEC, 0o644)
	must(t, err)
	system(t, "fusermount3", "-uz", a.Dir)
	a.Signal(unix.SIGTERM)
	var acknowledged []byte
	for ; err == nil; time.Sleep(100 * time.Microsecond) {
		if _, err = unix.Write(log, []byte{1}); err == nil {
			acknowledged = append(acknowledged, 1)
		}
	}
	a.Wait()
	_ = unix.Close(log)
	release()
	a.Mount(a.Disks)
	requireContent(t, a.Dir+"/log", acknowledged)
	checkMapped()
}

func TestSyncOutlastsAKill(t *testing.T) {
	a := testmount.Start(t)
	store(t, a.Dir)
	release, checkMapped := dirtyMappings(t, a.Dir)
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
	checkMapped()

	a.Kill()
	refuse(t, a.Try("unmount", a.Dir), 1, "had died")
	if mountAt(t, a.Dir) != nil {
		t.Error("a dead mount is left")
	}
}

// A killed daemon takes a moment to die, and the next command may come within it.
func TestCommandsClearTheMountOfADaemonThatDiesUnderThem(t *testing.T) {
	a := testmount.Start(t)
	whileDying := func(args ...string) testmount.Result {
		a.Signal(unix.SIGSTOP)
		killed := make(chan struct{})
		time.AfterFunc(300*time.Millisecond, func() {
			a.Signal(unix.SIGKILL)
			close(killed)
		})
		defer func() { <-killed }()
		return a.Try(args...)
	}
	refuse(t, whileDying(words("mount", a.Disks, a.Dir)...), 0)
	a.Adopt(a.Status().PID)
	refuse(t, whileDying("unmount", a.Dir), 1, "had died")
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
	refuse(t, a.Try("disk", "add", a.Dir, bound+"/image"), 1, "own mount point")
	release, _ := dirtyMappings(t, bound)
	refuse(t, a.Try("unmount", a.Dir), 1, "synced", "bind mount")
	requireSaid(t, a.Run("profile", "show", bound), "34.1 MiB as rs:4+2")
	release()
	a.Run("unmount", bound)
	a.Run(words("fsck", a.Disks)...)
}
