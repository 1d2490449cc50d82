package posix

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
)

func TestTheArrayServesAsEveryLayerOfAnOverlay(t *testing.T) {
	a := startShared(t)
	in := func(name string) string { return filepath.Join(a.Dir, name) }
	merged := filepath.Join(a.Home, "merged")
	for _, dir := range []string{in("lower/gone"), in("upper"), in("work"), merged} {
		must(t, os.MkdirAll(dir, 0o755))
	}
	for _, name := range []string{"lower/old", "lower/gone/file", "lower/shared"} {
		must(t, os.WriteFile(in(name), []byte(name), 0o644))
	}
	must(t, errors.Join(os.Chmod(in("lower/shared"), 0o666), unix.Setxattr(in("lower/shared"), "trusted.note", []byte("x"), 0)))
	overlaid := func(do func()) {
		err := unix.Mount("overlay", merged, "overlay", 0, fmt.Sprintf("lowerdir=%s,upperdir=%s,workdir=%s", in("lower"), in("upper"), in("work")))
		if errors.Is(err, unix.ENODEV) {
			testenv.Lacks(t, "the kernel has no overlayfs")
		}
		must(t, err)
		defer func() { must(t, unix.Unmount(merged, 0)) }()
		do()
	}
	overlaid(func() {
		must(t, errors.Join(os.Rename(merged+"/old", merged+"/new"), os.RemoveAll(merged+"/gone")))
		var err error
		asUser(60001, func() { err = os.WriteFile(merged+"/shared", nil, 0) })
		must(t, err)
	})
	if _, err := unix.Getxattr(in("upper/shared"), "trusted.note", nil); err != nil {
		t.Errorf("a user's write copied the file up without its trusted attribute: %v", err)
	}
	a.Remount(a.Without(1, 2), "allow_other")
	overlaid(func() {
		entries, err := os.ReadDir(merged)
		if got := fmt.Sprint(entries, err); got != "[- new - shared] <nil>" || string(read(t, merged, "new")) != "lower/old" {
			t.Errorf("the overlay lists %s", got)
		}
	})
	checkUnmounted(a)
}

const idShift = 100_000

// bindShifted mounts dir at target, with idShift added to every ID.
func bindShifted(t *testing.T, dir, target string) {
	shift := []syscall.SysProcIDMap{{ContainerID: 0, HostID: idShift, Size: 65536}}
	holder := exec.CommandContext(t.Context(), "sleep", "60")
	holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWUSER, UidMappings: shift, GidMappings: shift}
	if err := holder.Start(); err != nil {
		testenv.Lacks(t, fmt.Sprint("no user namespace: ", err))
	}
	defer func() { _, _ = holder.Process.Kill(), holder.Wait() }()
	namespace := open(t, fmt.Sprintf("/proc/%d/ns/user", holder.Process.Pid), unix.O_RDONLY)
	defer unix.Close(namespace)
	tree, err := unix.OpenTree(unix.AT_FDCWD, dir, unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC)
	must(t, err)
	defer unix.Close(tree)
	must(t, unix.MountSetattr(tree, "", unix.AT_EMPTY_PATH, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_IDMAP, Userns_fd: uint64(namespace)}))
	must(t, errors.Join(os.Mkdir(target, 0o755), unix.MoveMount(tree, "", unix.AT_FDCWD, target, unix.MOVE_MOUNT_F_EMPTY_PATH)))
	t.Cleanup(func() { must(t, unix.Unmount(target, 0)) })
}

func TestAnIDMappedMountShiftsOwnersAndKeepsTheRules(t *testing.T) {
	var major, minor int
	if _, _ = fmt.Sscanf(string(read(t, "/proc/sys/kernel/osrelease")), "%d.%d", &major, &minor); major*100+minor < 612 {
		t.Skip("FUSE has ID-mapped mounts from Linux 6.12 on")
	}
	a := startShared(t)
	shifted := filepath.Join(a.Home, "shifted")
	bindShifted(t, a.Dir, shifted)
	whiteOut := func(from, to string) error {
		return unix.Renameat2(unix.AT_FDCWD, shifted+from, unix.AT_FDCWD, shifted+to, unix.RENAME_WHITEOUT)
	}
	var err error
	asUser(idShift+5, func() {
		err = errors.Join(os.WriteFile(shifted+"/first", nil, 0o644), os.Mkdir(shifted+"/dir", 0o755),
			os.Symlink("x", shifted+"/link"), whiteOut("/first", "/file"))
	})
	must(t, err)
	for _, name := range []string{"first", "file", "dir", "link"} {
		if stored, seen := stat(t, a.Dir, name), stat(t, shifted, name); stored.Uid != 5 || stored.Gid != 5 || seen.Uid != idShift+5 {
			t.Errorf("%s belongs to %d:%d, and is shown as %d's", name, stored.Uid, stored.Gid, seen.Uid)
		}
	}
	if err := whiteOut("/file", "/link"); !errors.Is(err, unix.EOVERFLOW) {
		t.Errorf("a whiteout by a user whom the mount does not map gave %v", err)
	}

	file := shifted + "/file"
	must(t, errors.Join(unix.Chmod(a.Dir+"/file", 0o4755), unix.Setxattr(a.Dir+"/file", "trusted.note", nil, 0)))
	for user, want := range map[int]bool{0: true, idShift + 5: false} {
		var listed string
		if asUser(user, func() { listed = describeXattrs(file) }); strings.Contains(listed, "trusted.note") != want {
			t.Errorf("user %d is shown %q", user, listed)
		}
	}
	asUser(idShift+6, func() { err = unix.Chown(file, -1, -1) })
	if mode := stat(t, file).Mode & 0o7777; !errors.Is(err, unix.EPERM) || mode != 0o4755 {
		t.Errorf("a stranger's chown gave %v and mode %o", err, mode)
	}
	asUser(idShift+5, func() {
		fd := open(t, file, unix.O_WRONLY)
		err = errors.Join(errOf(unix.Write(fd, []byte{1})), unix.Close(fd))
	})
	if mode := stat(t, file).Mode & 0o7777; err != nil || mode != 0o755 {
		t.Errorf("the owner's write gave %v and mode %o", err, mode)
	}
}
