package mounts

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/sys/unix"
)

// ErrBusy means that a program still uses the mount.
var ErrBusy = errors.New("the mount is busy")

// Detach unmounts, unless the mount is busy. The kernel writes its dirty pages back first.
func (m Mount) Detach() error { return m.detach(0, "-u") }

// DetachLazily takes the mount out of the tree at once; its users keep it alive.
func (m Mount) DetachLazily() error { return m.detach(unix.MNT_DETACH, "-uz") }

// DetachDead detaches a mount whose daemon has died, and does the tidying that the daemon would have.
func (m Mount) DetachDead() error {
	if err := m.DetachLazily(); err != nil {
		return fmt.Errorf("cannot detach the dead mount on %s: %w", m.Dir, err)
	}
	_ = m.UpdateUtab() // A line that is left does no harm, and the next mount here removes it.
	return nil
}

// Abort detaches the mount and cuts its users off from the daemon.
func (m Mount) Abort() error {
	err := unix.Unmount(m.Dir, unix.MNT_FORCE|unix.MNT_DETACH|unix.UMOUNT_NOFOLLOW)
	if !errors.Is(err, unix.EPERM) {
		return err
	}
	// The kernel names a connection by its own encoding of the device number.
	connection := unix.Major(m.Device)<<20 | unix.Minor(m.Device)
	err = os.WriteFile(fmt.Sprintf("/sys/fs/fuse/connections/%d/abort", connection), []byte("1"), 0)
	return errors.Join(err, m.DetachLazily())
}

func (m Mount) detach(flags int, helperFlags string) error {
	err := unix.Unmount(m.Dir, flags|unix.UMOUNT_NOFOLLOW)
	if errors.Is(err, unix.EPERM) {
		err = runFusermount(helperFlags, "--", m.Dir)
	}
	if errors.Is(err, unix.EBUSY) {
		return ErrBusy
	}
	return err
}

func runFusermount(arguments ...string) error {
	helper := exec.Command("fusermount3", arguments...)
	helper.Env = append(os.Environ(), "LC_ALL=C")
	output, err := helper.CombinedOutput()
	said := strings.TrimSpace(string(output))
	switch {
	case err == nil:
		return nil
	case strings.HasSuffix(said, "busy"):
		return unix.EBUSY
	case said != "":
		return errors.New(said)
	}
	return err
}

// Dead reports whether the mount's daemon has gone. It blocks while the daemon is stuck.
func (m Mount) Dead() bool {
	return DaemonGone(unix.Statfs(m.Dir, new(unix.Statfs_t)))
}

// DaemonGone reports whether a call on a mount failed because its daemon had died, or died meanwhile.
func DaemonGone(err error) bool {
	return errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED)
}

// Lingers reports whether the kernel still holds the filesystem of a detached mount, as it
// does for a bind mount or another mount namespace. A new mount may reuse the device number,
// so only a lasting yes counts.
func (m Mount) Lingers() bool {
	_, err := os.Lstat(fmt.Sprintf("/sys/class/bdi/%d:%d", unix.Major(m.Device), unix.Minor(m.Device)))
	return err == nil
}
