package posix

import (
	"errors"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

// The eviction waits in the kernel for requests that nobody will answer.
func TestADaemonKilledDuringAnEvictionExits(t *testing.T) {
	testenv.NeedRoot(t)
	a := testmount.Start(t)
	const size = 1 << 20
	path := filepath.Join(a.Dir, "mapped")
	fd := open(t, path, unix.O_CREAT|unix.O_RDWR)
	defer unix.Close(fd)
	must(t, errors.Join(unix.Ftruncate(fd, size), unix.Fsync(fd)))
	mapping := mapShared(t, fd, size)
	defer func() { must(t, unix.Munmap(mapping)) }()
	copy(mapping, randomBytes(1, size))
	sought := make(chan error, 1)
	go func() { sought <- errOf(unix.Seek(fd, 0, unix.SEEK_DATA)) }()
	for len(sought) == 0 && stat(t, path).Blocks <= block/512 {
	}
	if a.Kill(); t.Failed() { // The daemon is stuck, and so is the seek.
		_ = unix.Unmount(a.Dir, unix.MNT_FORCE)
	}
	t.Log("the seek gave:", <-sought)
	a.Mount(a.Disks)
	if got := stat(t, path).Size; got != size {
		t.Errorf("the file has %d bytes", got)
	}
}
