package testmount

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/ecfs/ecfs/internal/testenv"
)

func (a *Array) newDiskPath() string {
	a.diskCount++
	return filepath.Join(a.Home, "disk"+strconv.Itoa(a.diskCount-1))
}

// Directories makes empty directories to serve as disks. Give their size with --size.
func (a *Array) Directories(count int) []string {
	a.tb.Helper()
	paths := make([]string, count)
	for i := range paths {
		paths[i] = a.newDiskPath()
		a.check(os.Mkdir(paths[i], 0o755))
	}
	return paths
}

// Images makes sparse files to serve as disks.
func (a *Array) Images(count int, size int64) []string {
	a.tb.Helper()
	paths := make([]string, count)
	for i := range paths {
		paths[i] = a.newDiskPath()
		a.check(os.WriteFile(paths[i], nil, 0o600))
		a.check(os.Truncate(paths[i], size))
	}
	return paths
}

// LoopDevices attaches loop devices with the given sector size. They last until the test ends.
func (a *Array) LoopDevices(count int, size int64, sectorSize int) []string {
	a.tb.Helper()
	testenv.NeedLoopDevices(a.tb)
	paths := a.Images(count, size)
	for i, image := range paths {
		output, err := exec.Command("losetup", "--find", "--show", "--sector-size", strconv.Itoa(sectorSize), image).Output()
		a.check(err)
		paths[i] = strings.TrimSpace(string(output))
		// The kernel puts off detaching an open device until its last close, however the test ends.
		held, openErr := os.Open(paths[i])
		a.check(exec.Command("losetup", "--detach", paths[i]).Run())
		a.check(openErr)
		a.tb.Cleanup(func() { _ = held.Close() })
	}
	return paths
}

// Without returns the array's disks but for those at the given positions.
func (a *Array) Without(gone ...int) []string {
	var kept []string
	for i, disk := range a.Disks {
		if !slices.Contains(gone, i) {
			kept = append(kept, disk)
		}
	}
	return kept
}
