package testmount

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

const isolatedVariable = "ECFS_TEST_ISOLATED"

// Isolate restarts the test program in a mount namespace of its own, if it may
// make one. Call it first in TestMain.
//
// A new namespace holds a copy of each mount in its maker's, and an array cannot
// be unmounted while a copy lasts. Isolated tests' mounts are copied by no other program.
func Isolate() {
	if os.Getenv(isolatedVariable) != "" {
		return
	}
	// Only this thread enters the namespace, and exec makes it the whole process.
	runtime.LockOSThread()
	if unix.Unshare(unix.CLONE_NEWNS) != nil {
		runtime.UnlockOSThread()
		return
	}
	err := dropCopies()
	if err == nil {
		err = restart()
	}
	fmt.Fprintln(os.Stderr, "cannot isolate the tests' mounts:", err)
	os.Exit(1)
}

// dropCopies lets go of the FUSE mounts that other programs have among their temporary files.
func dropCopies() error {
	// Otherwise the originals would be unmounted too.
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil {
		return err
	}
	table, err := os.Open("/proc/thread-self/mountinfo")
	if err != nil {
		return err
	}
	defer table.Close()
	mounts, err := mountinfo.GetMountsFromReader(table, nil)
	for _, m := range slices.Backward(mounts) {
		if strings.HasPrefix(m.FSType, "fuse") && strings.HasPrefix(m.Mountpoint, os.TempDir()+"/") {
			_ = unix.Unmount(m.Mountpoint, unix.MNT_DETACH|unix.UMOUNT_NOFOLLOW) // Its maker may have removed it meanwhile.
		}
	}
	return err
}

func restart() error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	return unix.Exec(program, os.Args, append(os.Environ(), isolatedVariable+"=1"))
}
