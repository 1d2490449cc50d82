package mounts

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

// A host of containers changes its mounts in bursts, and reading its table is slow.
const watchRest = 100 * time.Millisecond

// Watch calls changed at once, and then after each change to the mount table,
// for the life of the process. Changes that come close together share a call.
func Watch(changed func()) error {
	table, err := unix.Open("/proc/self/mountinfo", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	changed()
	go func() {
		for {
			_, err := unix.Poll([]unix.PollFd{{Fd: int32(table), Events: unix.POLLPRI}}, -1)
			if !errors.Is(err, unix.EINTR) {
				changed()
				time.Sleep(watchRest)
			}
		}
	}()
	return nil
}
