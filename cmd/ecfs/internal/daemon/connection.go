package daemon

import (
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// A connection is the daemon's descriptor of /dev/fuse, which go-fuse owns. It is -1 if not found.
type connection int

func findConnection() connection {
	open, _ := os.ReadDir("/proc/self/fd")
	for _, entry := range open {
		target, _ := os.Readlink("/proc/self/fd/" + entry.Name())
		if fd, err := strconv.Atoi(entry.Name()); err == nil && target == "/dev/fuse" {
			return connection(fd)
		}
	}
	return -1
}

// ended reports whether the kernel has let go. go-fuse says so only once every request is answered.
// It does not block, since the kernel would wake a blocked poll for each request.
func (c connection) ended() bool {
	polled := []unix.PollFd{{Fd: int32(c)}}
	_, err := unix.Poll(polled, 0)
	return err == nil && polled[0].Revents&(unix.POLLERR|unix.POLLNVAL) != 0
}

// drop is for a process about to exit. A thread that hangs on a disk keeps all its
// descriptors open, and with this one the mount's users would hang instead of failing.
func (c connection) drop() {
	if c < 0 || c.ended() {
		return
	}
	// Closing would let the number come to mean another file under go-fuse.
	if null, err := unix.Open(os.DevNull, unix.O_PATH|unix.O_CLOEXEC, 0); err == nil {
		_ = unix.Dup3(null, int(c), unix.O_CLOEXEC)
	}
}
