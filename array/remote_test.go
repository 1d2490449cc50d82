package array_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/testenv"
)

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never happened: " + what)
		}
	}
}

// spawn starts a program and waits for it to make a path.
func spawn(t *testing.T, makes string, argv ...string) *os.Process {
	program := exec.Command(argv[0], argv[1:]...)
	check(t, program.Start())
	t.Cleanup(func() {
		_ = program.Process.Kill()
		_ = program.Wait()
	})
	eventually(t, makes, func() bool { _, err := os.Stat(makes); return err == nil })
	return program.Process
}

// connect serves an image over NBD and shows it in dir, in place of any earlier one.
func connect(t *testing.T, image, dir string) (remote string, server *os.Process) {
	testenv.NeedRoot(t)
	testenv.NeedFUSE(t)
	testenv.NeedPrograms(t, "nbdkit", "nbdfuse")
	detach := func() { _ = syscall.Unmount(dir, syscall.MNT_DETACH) }
	detach()
	t.Cleanup(detach)
	remote, socket := filepath.Join(dir, "nbd"), filepath.Join(t.TempDir(), "s")
	server = spawn(t, socket+".pid", "nbdkit", "--foreground", "--pidfile", socket+".pid", "--unix", socket, "file", image)
	spawn(t, remote, "nbdfuse", dir, "--unix", socket)
	return remote, server
}

func TestHeldSilentDiskIsAbsent(t *testing.T) {
	remote, server := connect(t, blankImage(t, diskSize), t.TempDir())
	open(t, array.OpenOptions{}, remote)
	check(t, server.Signal(syscall.SIGSTOP))
	_, absent, err := array.OpenDevices([]string{remote}, array.OpenOptions{Wait: briefly})
	check(t, errors.Join(server.Signal(syscall.SIGCONT), err))
	refused(t, absent[0].Err, array.ErrSilent, remote)
	// The abandoned read holds a buffer until the server answers.
	eventually(t, "the end of that read", func() bool { return array.BufferBytesInUse() == 0 })
}

func TestRemoteDiskFailsWithItsServerAndReturns(t *testing.T) {
	image, dir := blankImage(t, diskSize), t.TempDir()
	remote, server := connect(t, image, dir)
	a := createWith(t, open(t, making, t.TempDir(), remote), array.CreateOptions{Options: array.Options{Silence: 5 * time.Second}})
	chunks, err := a.Allocate(array.Want{Count: 1, Only: []array.DiskID{1}})
	check(t, err)
	check(t, write(a, chunks[0], pattern(1, 64*kib)))

	check(t, server.Kill())
	check(t, a.Publish([]byte("without it")))
	equal(t, "states", states(a), "online failed")
	connect(t, image, dir)
	eventually(t, "its return", func() bool { return len(a.Rescan()) == 1 })
	requireContent(t, a, chunks[0], pattern(1, 64*kib))
	check(t, a.Close())
}
