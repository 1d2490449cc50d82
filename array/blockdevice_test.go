package array_test

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/array"
)

// hold opens and locks a device as another program would.
func hold(path string, flags, lock int) (release func(), err error) {
	fd, err := unix.Open(path, flags|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(fd, lock|unix.LOCK_NB); err != nil {
		unix.Close(fd)
		return nil, err
	}
	return func() { unix.Close(fd) }, nil
}

// holdAsFirstRelease follows the locking of the first release.
func holdAsFirstRelease(path string, readOnly bool) (release func(), err error) {
	if !readOnly {
		return hold(path, unix.O_RDWR|unix.O_EXCL, unix.LOCK_EX)
	}
	claim, err := unix.Open(path, unix.O_RDONLY|unix.O_EXCL|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	unix.Close(claim)
	return hold(path, unix.O_RDONLY, unix.LOCK_SH)
}

func TestUdevCanLockADiskInUse(t *testing.T) {
	path := loopDevice(t, blankImage(t, diskSize), 512)
	for _, o := range []array.OpenOptions{{}, {ReadOnly: true}, {Create: true}} {
		dev := open(t, o, path)[0]
		release, err := hold(path, unix.O_RDONLY, unix.LOCK_SH)
		check(t, err)
		release()
		// As a partitioner does.
		_, err = hold(path, unix.O_RDWR, unix.LOCK_EX)
		refused(t, err, unix.EWOULDBLOCK)
		check(t, dev.Close())
	}
}

func TestFirstReleaseAndThisOneExcludeEachOther(t *testing.T) {
	path := loopDevice(t, blankImage(t, diskSize), 512)
	for _, oldReads := range []bool{false, true} {
		for _, newReads := range []bool{false, true} {
			o, shared := array.OpenOptions{ReadOnly: newReads}, oldReads && newReads

			dev := open(t, o, path)[0]
			release, err := holdAsFirstRelease(path, oldReads)
			if err == nil {
				release()
			}
			equal(t, "the first release came second, and got the disk", err == nil, shared)
			check(t, dev.Close())

			release, err = holdAsFirstRelease(path, oldReads)
			check(t, err)
			if err = openError(o, path); shared {
				check(t, err)
			} else {
				refused(t, err, array.ErrBusy)
			}
			release()
		}
	}
}
