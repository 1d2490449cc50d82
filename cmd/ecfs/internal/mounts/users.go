package mounts

import (
	"fmt"
	"os"
	"slices"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// Users names the visible processes that have a file of the filesystem with a device number
// open or mapped, or work in it, as in "tail (4242)". Unlike fuser(1) it needs no mount point.
func Users(device uint64) (users []string) {
	processes, _ := procfs.AllProcs()
	for _, process := range processes {
		if uses(process, device) {
			name, _ := process.Comm()
			users = append(users, fmt.Sprintf("%s (%d)", name, process.PID))
		}
	}
	return users
}

func uses(process procfs.Proc, device uint64) bool {
	dir := fmt.Sprintf("/proc/%d/", process.PID)
	links := []string{"cwd", "root"}
	open, _ := os.ReadDir(dir + "fd") // It may have ended, or be another user's.
	for _, descriptor := range open {
		links = append(links, "fd/"+descriptor.Name())
	}
	for _, link := range links {
		// Asking for nothing gives the device without a call to the filesystem, which may be stuck.
		var st unix.Statx_t
		if unix.Statx(unix.AT_FDCWD, dir+link, unix.AT_STATX_DONT_SYNC, 0, &st) == nil && unix.Mkdev(st.Dev_major, st.Dev_minor) == device {
			return true
		}
	}
	mappings, _ := process.ProcMaps()
	return slices.ContainsFunc(mappings, func(mapping *procfs.ProcMap) bool { return mapping.Dev == device })
}
