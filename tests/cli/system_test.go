package cli_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

func childOf(t *testing.T, parent int) int {
	processes, err := procfs.AllProcs()
	must(t, err)
	for _, process := range processes {
		if stat, err := process.Stat(); err == nil && stat.PPID == parent {
			if line, _ := process.CmdLine(); len(line) > 2 && line[2] == "--foreground" {
				return process.PID
			}
		}
	}
	return 0
}

// autofs lets only its mounter's process group see the directory beneath it.
func TestDaemonMountsFromItsCallersProcessGroup(t *testing.T) {
	testenv.NeedFUSE(t)
	a := testmount.New(t)
	a.Create(a.Images(3, 64<<20))
	// A busy disk keeps the daemon from mounting until it has been seen.
	busy, err := os.Open(a.Disks[0])
	must(t, err)
	must(t, unix.Flock(int(busy.Fd()), unix.LOCK_EX))
	mount := a.Command(words("mount", a.Disks, a.Dir)...)
	mount.SysProcAttr = &unix.SysProcAttr{Setpgid: true}
	must(t, mount.Start())
	daemon := 0
	a.Eventually("the daemon starts", func() bool {
		daemon = childOf(t, mount.Process.Pid)
		return daemon != 0
	})
	a.Adopt(daemon)
	for mounted := false; !mounted; _ = busy.Close() {
		group, err := unix.Getpgid(daemon)
		must(t, err)
		if mounted = mountAt(t, a.Dir) != nil; !mounted && group != mount.Process.Pid {
			t.Fatalf("the daemon is in group %d before it has mounted", group)
		}
	}
	must(t, mount.Wait())
	if session, _ := unix.Getsid(daemon); session != daemon {
		t.Errorf("the daemon %d stays in session %d", daemon, session)
	}
}

func TestUtilLinuxDrivesTheHelpers(t *testing.T) {
	testenv.NeedRoot(t)
	testenv.NeedFUSE(t)
	testenv.NeedPrograms(t, "unshare", "findmnt", "flock")
	a := testmount.New(t)
	a.Create(a.Images(3, 64<<20))
	helpers := a.Directories(1)[0]
	for _, name := range []string{"mount.ecfs", "mount.fuse.ecfs", "umount.fuse.ecfs"} {
		must(t, os.Symlink(testmount.Binary(t), filepath.Join(helpers, name)))
	}
	line := fmt.Sprintf("%s %s ecfs defaults,_netdev,allow_suid,noexec 0 0\n", strings.Join(a.Disks, ":"), a.Dir)
	must(t, os.WriteFile(a.Home+"/fstab", []byte(line), 0o644))
	// The helpers are installed only in a namespace, which first lets go of other tests' mounts.
	script := a.Command()
	script.Path, _ = exec.LookPath("unshare")
	script.Args = []string{"unshare", "--mount", "--propagation", "private", "sh", "-ec", `
		umount -ailn -t fuse,fuse.ecfs || true
		mount -n --bind "$0" /sbin/
		flags() { findmnt -no VFS-OPTIONS "$1"; }
		mount -T fstab "$1"; flags "$1"; grep -c _netdev "$LIBMOUNT_UTAB"
		mount -T fstab -o remount,ro "$1"; flags "$1"
		mount -T fstab -o remount,nosuid "$1"; flags "$1"
		mount -o remount,ro,exec,allow_dev "$1"; flags "$1"
		mount -o remount,rw "$1"; flags "$1"
		umount "$1"; wc -l < "$LIBMOUNT_UTAB"
		mount -t ecfs "$3" "$1"
		head -c 9000000 /dev/urandom > "$1/file"
		LIBMOUNT_DEBUG=cxt umount "$1" 2>&1 | grep -c 'umount.fuse.ecfs.*\.\. found'
		flock --nonblock "$2" echo released; wc -l < "$LIBMOUNT_UTAB"`, helpers, a.Dir, a.Disks[0], strings.Join(a.Disks, ":")}
	output, err := script.CombinedOutput()
	want := `rw,nodev,noexec,relatime 1 ro,nodev,noexec,relatime rw,nosuid,nodev,noexec,relatime
		ro,nosuid,relatime rw,nosuid,relatime 0 1 released 0`
	if got := strings.Fields(string(output)); err != nil || strings.Join(got, " ") != strings.Join(strings.Fields(want), " ") {
		t.Errorf("%v; got\n%s\nwant\n%s", err, output, want)
	}
}

func TestUtabHasNoStaleEntry(t *testing.T) {
	testenv.NeedRoot(t)
	a := testmount.Start(t)
	listed := func() int {
		utab, err := os.ReadFile(a.Utab())
		must(t, err)
		return strings.Count(string(utab), "TARGET="+a.Dir+" ")
	}
	for name, end := range map[string]func(){
		"unmount": a.Unmount,
		"SIGTERM": func() { a.Signal(unix.SIGTERM); a.Wait() },
		"kill":    func() { a.Kill(); refuse(t, a.Try("unmount", a.Dir), 1, "had died") },
		"umount2": func() { must(t, unix.Unmount(a.Dir, 0)); a.Wait() },
	} {
		before := listed()
		if end(); before != 1 || listed() != 0 {
			t.Errorf("%s: %d entries before, and %d after", name, before, listed())
		}
		a.Mount(a.Disks)
	}
	held, err := os.Open(a.Dir)
	must(t, err)
	defer held.Close()
	must(t, unix.Unmount(a.Dir, unix.MNT_DETACH))
	a.Eventually("a detached mount is not listed", func() bool { return listed() == 0 })
}

func TestMountNamesWhoHoldsADetachedArray(t *testing.T) {
	testenv.NeedPrograms(t, "fusermount3")
	a := testmount.Start(t)
	daemon := a.Status().PID
	held, err := os.Create(a.Dir + "/held")
	must(t, err)
	system(t, "fusermount3", "-uz", a.Dir)
	refuse(t, a.Try(words("mount", a.Disks, a.Dir)...), 1, fmt.Sprint("daemon ", daemon), "umount -l", fmt.Sprintf("(%d)", os.Getpid()))
	_, err = held.Write(content(100))
	must(t, err)
	must(t, held.Close())
	a.Mount(a.Disks)
	requireContent(t, a.Dir+"/held", content(100))
}

func TestDaemonLowersItsOOMScoreAndNotItsHooks(t *testing.T) {
	testenv.NeedRoot(t)
	testenv.NeedPrograms(t, "choom")
	if system(t, "cat", "/proc/self/oom_score_adj") != "0\n" {
		t.Skip("the score may not be allowed to fall")
	}
	a := testmount.Start(t)
	a.Unmount()
	hook := "#!/bin/sh\ncat /proc/self/oom_score_adj > \"$0.new\" && mv \"$0.new\" \"$0.score\"\n"
	must(t, os.WriteFile(a.Home+"/hook", []byte(hook), 0o755))
	a.Prepare = func(command *exec.Cmd) {
		command.Path, _ = exec.LookPath("choom")
		command.Args = append([]string{"choom", "-n", "300", "--"}, command.Args...)
	}
	a.Mount(a.Disks, "on_event=./hook")
	a.Prepare = nil
	score, err := strconv.Atoi(strings.TrimSpace(system(t, "cat", fmt.Sprintf("/proc/%d/oom_score_adj", a.Status().PID))))
	want := 0
	if exec.Command("choom", "-n", "-1", "--", "true").Run() == nil {
		want = -900
	}
	if err != nil || score != want {
		t.Errorf("the daemon's score is %d, %v; want %d", score, err, want)
	}
	a.Run("scrub", a.Dir)
	a.Eventually("the hook has run", func() bool { return unix.Access(a.Home+"/hook.score", unix.F_OK) == nil })
	requireContent(t, a.Home+"/hook.score", []byte("300\n"))
}
