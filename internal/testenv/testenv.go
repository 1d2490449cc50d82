// Package testenv tells tests what the machine offers.
package testenv

import (
	"os"
	"os/exec"
	"testing"
)

// Lacks skips the test for the reason given. In CI, where everything is
// installed, it fails instead.
func Lacks(tb testing.TB, reason string) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatalf("CI must provide this: %s", reason)
	}
	tb.Skip(reason)
}

// NeedRoot requires the test to run as root.
func NeedRoot(tb testing.TB) {
	tb.Helper()
	if os.Geteuid() != 0 {
		Lacks(tb, "needs root")
	}
}

// NeedPrograms requires each program to be on the path.
func NeedPrograms(tb testing.TB, names ...string) {
	tb.Helper()
	for _, name := range names {
		if _, err := exec.LookPath(name); err != nil {
			Lacks(tb, "needs the program "+name)
		}
	}
}

// NeedFUSE requires the means to mount a FUSE filesystem.
func NeedFUSE(tb testing.TB) {
	tb.Helper()
	needDevice(tb, "/dev/fuse")
	if os.Geteuid() != 0 {
		NeedPrograms(tb, "fusermount3")
	}
}

// NeedLoopDevices requires the means to attach loop devices.
func NeedLoopDevices(tb testing.TB) {
	tb.Helper()
	NeedRoot(tb)
	NeedPrograms(tb, "losetup")
	needDevice(tb, "/dev/loop-control")
}

func needDevice(tb testing.TB, path string) {
	tb.Helper()
	device, err := os.OpenFile(path, os.O_RDWR, 0)
	if err == nil {
		err = device.Close()
	}
	if err != nil {
		Lacks(tb, "needs "+path+": "+err.Error())
	}
}
