package fusefs

import (
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// noID stands for the user and group in every request that makes no file, on a
// kernel that can ID-map the mount, whether or not anyone has done so.
const noID = math.MaxUint32

// A caller is the thread that waits for a request, as /proc shows it. Its IDs
// are the host's, before any ID mapping.
type caller struct {
	proc     string
	uid, gid uint32 // noID if the thread is outside the daemon's PID namespace
	groups   []string
}

func callerOf(header fuse.Caller) caller {
	c := caller{proc: "/proc/" + strconv.Itoa(int(header.Pid)), uid: header.Uid, gid: header.Gid}
	status, _ := os.ReadFile(c.proc + "/status")
	field := func(name string) []string {
		_, rest, _ := strings.Cut(string(status), "\n"+name+":")
		line, _, _ := strings.Cut(rest, "\n")
		return strings.Fields(line)
	}
	if c.uid == noID {
		c.uid, c.gid = filesystemID(field("Uid")), filesystemID(field("Gid"))
	}
	c.groups = field("Groups")
	return c
}

// filesystemID picks from the real, effective, saved and filesystem IDs.
func filesystemID(ids []string) uint32 {
	if len(ids) == 4 {
		if id, err := strconv.ParseUint(ids[3], 10, 32); err == nil {
			return uint32(id)
		}
	}
	return noID
}

// mayBeRoot gives a caller that /proc does not show the benefit of the doubt.
// The kernel has checked its permissions already.
func (c caller) mayBeRoot() bool { return c.uid == 0 || c.uid == noID }

func (c caller) inGroup(gid uint32) bool {
	return c.gid == gid || slices.Contains(c.groups, strconv.FormatUint(uint64(gid), 10))
}

// systemCall returns the number of the call that the thread is in. Overlayfs
// acts with its mounter's rights, which /proc does not show; the call then
// tells what the thread itself asked for.
func (c caller) systemCall() (number int, known bool) {
	for range 100 {
		text, _ := os.ReadFile(c.proc + "/syscall")
		// The request can arrive before its sender has gone to sleep.
		if string(text) != "running\n" {
			first, _, _ := strings.Cut(string(text), " ")
			number, err := strconv.Atoi(first)
			return number, err == nil
		}
		time.Sleep(time.Millisecond)
	}
	return 0, false
}

func (c caller) isWriting() bool {
	call, known := c.systemCall()
	return known && slices.Contains([]int{
		unix.SYS_WRITE, unix.SYS_WRITEV, unix.SYS_PWRITE64, unix.SYS_PWRITEV, unix.SYS_PWRITEV2,
		unix.SYS_FALLOCATE, unix.SYS_COPY_FILE_RANGE, unix.SYS_SENDFILE, unix.SYS_SPLICE,
	}, call)
}

// seesTrustedXattrs also holds where the kernel lists attributes for its own
// ends, as overlayfs does to copy a file up with all of them.
func (c caller) seesTrustedXattrs() bool {
	if c.mayBeRoot() {
		return true
	}
	call, known := c.systemCall()
	return known && !slices.Contains([]int{
		unix.SYS_LISTXATTR, unix.SYS_LLISTXATTR, unix.SYS_FLISTXATTR, unix.SYS_LISTXATTRAT,
	}, call)
}

// hasOpenForWriting finds a descriptor that the caller was handed, or opened
// before the mode changed.
func (c caller) hasOpenForWriting(device, ino uint64) bool {
	dir := c.proc + "/fd/"
	open, _ := os.ReadDir(dir)
	return slices.ContainsFunc(open, func(entry os.DirEntry) bool {
		link, err := entry.Info()
		if err != nil || link.Mode()&0o200 == 0 {
			return false
		}
		itsDevice, itsIno := identify(dir + entry.Name())
		return itsDevice == device && itsIno == ino
	})
}

// identify sends no request to the file's filesystem. It returns zeros on failure.
func identify(path string) (device, ino uint64) {
	var st unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, path, unix.AT_STATX_DONT_SYNC, unix.STATX_INO, &st) != nil {
		return 0, 0
	}
	return unix.Mkdev(st.Dev_major, st.Dev_minor), st.Ino
}
