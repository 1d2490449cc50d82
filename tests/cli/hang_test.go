package cli_test

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testmount"
)

const largeFile = "/file9437201"

// Two of three disks lie on another array, and hang while its daemon is stopped.
// The array cannot do without them, so it would wait for an hour.
func startOnHungDisks(t *testing.T) (a, host *testmount.Array) {
	host, a = testmount.Start(t), testmount.New(t)
	a.Create(append(a.Images(1, 64<<20), host.Dir+"/b", host.Dir+"/c"), "--size", "64M")
	a.Mount(a.Disks)
	store(t, a.Dir)
	a.Remount(a.Disks, "silence=1,outage=1h")
	must(t, unix.Access(a.Dir+largeFile, unix.R_OK))
	host.Signal(unix.SIGSTOP)
	t.Cleanup(func() { host.Signal(unix.SIGCONT) })
	return a, host
}

func TestUnmountWaitsForHungDisksToSaveAChange(t *testing.T) {
	a, host := startOnHungDisks(t)
	must(t, os.Chmod(a.Dir+largeFile, 0o600))
	awaitSilence(a)
	unmount := a.Command("unmount", a.Dir)
	must(t, unmount.Start())
	time.Sleep(4 * time.Second) // longer than the daemon waits when it has nothing to save
	host.Signal(unix.SIGCONT)
	must(t, unmount.Wait())
	a.Mount(a.Disks)
	if info, err := os.Stat(a.Dir + largeFile); err != nil || info.Mode() != 0o600 {
		t.Errorf("the file is %+v, %v", info, err)
	}
}

func TestHungReadDoesNotHoldUpTheUnmount(t *testing.T) {
	for name, unmount := range map[string]func(*testing.T, *testmount.Array, string){
		"readahead, then unmount": func(t *testing.T, a *testmount.Array, path string) {
			file, err := os.Open(path)
			must(t, err)
			must(t, errors.Join(unix.Fadvise(int(file.Fd()), 0, 2<<20, unix.FADV_WILLNEED), file.Close()))
			awaitSilence(a)
			a.Unmount()
		},
		"read, then SIGTERM": func(t *testing.T, a *testmount.Array, path string) {
			reader := exec.Command("cat", path)
			must(t, reader.Start())
			awaitSilence(a)
			a.Signal(unix.SIGTERM)
			if reader.Wait() == nil {
				t.Error("the read succeeded")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			a, host := startOnHungDisks(t)
			unmount(t, a, a.Dir+largeFile)
			healthy, err := os.Open(a.Disks[0])
			must(t, err)
			a.Eventually("the disk that answers is released", func() bool { return unix.Flock(int(healthy.Fd()), unix.LOCK_EX|unix.LOCK_NB) == nil })
			must(t, healthy.Close())

			host.Signal(unix.SIGCONT)
			a.Wait()
			a.Mount(a.Disks)
			requireState(t, a, "healthy", 1)
			verify(t, a.Dir)
		})
	}
}

func awaitSilence(a *testmount.Array) {
	a.Eventually("a disk is silent", func() bool {
		log, _ := os.ReadFile(a.LogFile())
		return strings.Contains(string(log), "disk-silent")
	})
}
