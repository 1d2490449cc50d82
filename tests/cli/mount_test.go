package cli_test

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

func TestFilesOutliveTwoDisksAndTheIndex(t *testing.T) {
	for name, create := range map[string]func(*testmount.Array){
		"directories":       func(a *testmount.Array) { a.Create(a.Directories(6), "--size", "0.25g") },
		"images":            func(a *testmount.Array) { a.Create(a.Images(6, 128<<20)) },
		"loop, 512 B":       func(a *testmount.Array) { a.Create(a.LoopDevices(6, 128<<20, 512)) },
		"loop, 4 KiB, Clay": func(a *testmount.Array) { a.Create(a.LoopDevices(6, 256<<20, 4096), "--code", "CLAY:4+2") },
	} {
		t.Run(name, func(t *testing.T) {
			a := testmount.New(t)
			create(a)
			a.Mount(a.Disks)
			requireState(t, a, "healthy", 2)
			store(t, a.Dir)
			a.Unmount()
			requireSaid(t, a.Run(words("fsck", a.Disks)...), "clean")
			a.ForgetIndex()
			left := a.Without(0, 3)
			slices.Reverse(left)
			a.Mount(left, "ro")
			verify(t, a.Dir)
			requireState(t, a, "degraded", 0)
			if err := os.WriteFile(a.Dir+"/new", nil, 0o644); err == nil {
				t.Error("a read-only mount was written")
			}
		})
	}
}

func TestPathsAsPeopleTypeThem(t *testing.T) {
	testenv.NeedFUSE(t)
	a := testmount.New(t)
	must(t, os.Symlink("mnt", a.Home+"/link"))
	a.Run("create", "--size", "64 MiB", "--name", " My Photos ", "disk a/", "./disk\xff/", "c.img")
	ready := decode[struct{ PID int }](t, a.Run("mount", "c.img", "mnt/../disk a", "disk\xff", "./c.img", "link/", "-o", " NoAtime , index=elsewhere,", "--json"))
	a.Adopt(ready.PID)
	store(t, a.Dir+"/inner")
	requireSaid(t, a.Run("STATUS", "link/inner/file1"), "My Photos: HEALTHY", `disk\xff`)
	requireSaid(t, a.Run("status", "ECFS:"+strings.ToUpper(a.Status().UUID)), a.Dir)
	requireSaid(t, a.Run("profile", "show", "ecfs:"+a.Status().UUID), "9.1 MiB as rs:2+1")
	requireSaid(t, mountAt(t, a.Dir).Options, "noatime", "nosuid", "nodev")
	if entries, _ := os.ReadDir(a.Home + "/elsewhere"); len(entries) == 0 {
		t.Error("the index is not where the option put it")
	}
	a.Run("disk", "offline", "link", "disk\xff/")
	requireState(t, a, "degraded", 0)
	a.Eventually("the event is listed", func() bool { return strings.Contains(a.Run("events", "link"), "disk-offline") })
	for _, command := range []string{"status", "events"} {
		if output := a.Run(command, "--json", "link"); strings.Contains(output, "\ufffd") || !strings.Contains(output, `disk\\xff`) {
			t.Errorf("%s loses a byte of the path: %s", command, output)
		}
	}
	refuse(t, a.Try("unmount", "link/inner"), 1, "not a mount point")
	a.Prepare = func(command *exec.Cmd) { command.Env = []string{} }
	a.Run("umount", "link/inner/../")
	if mountAt(t, a.Dir) != nil {
		t.Error("still mounted")
	}
}

func TestPathsInOptionsAsPeopleTypeThem(t *testing.T) {
	a := testmount.Start(t)
	a.Unmount()
	must(t, os.Symlink("real.log", a.Home+"/link.log"))
	a.Prepare = func(command *exec.Cmd) { command.Env = append(command.Env, "HOME="+a.Home+"/home") }
	a.Mount(a.Disks, "log=link.log", "index=~/index")
	requireSaid(t, system(t, "cat", a.Home+"/real.log"), "mounted")
	requireSaid(t, system(t, "ls", a.Home+"/home/index"), a.Status().UUID)
	a.Unmount()
	refuse(t, a.Try("mount", "--foreground", "-o", "log=real.log", "dsik0", a.Dir), 1, "dsik0")
}

func TestDaemonStandsAlone(t *testing.T) {
	a := testmount.Start(t)
	a.Unmount()
	reader, writer, err := os.Pipe()
	must(t, err)
	defer reader.Close()
	a.Prepare = func(command *exec.Cmd) { command.ExtraFiles = []*os.File{writer, writer} }
	a.Mount(a.Disks)
	a.Prepare = nil
	must(t, writer.Close())
	must(t, reader.SetReadDeadline(time.Now().Add(time.Minute)))
	if _, err := io.ReadAll(reader); err != nil {
		t.Errorf("the daemon holds a pipe of its parent: %v", err)
	}
	pid := a.Status().PID
	if session, _ := unix.Getsid(pid); session != pid {
		t.Errorf("the daemon %d is in session %d", pid, session)
	}
	if dir, _ := os.Readlink(fmt.Sprintf("/proc/%d/cwd", pid)); dir != "/" {
		t.Errorf("the daemon works in %q", dir)
	}
	a.Signal(unix.SIGHUP)
	requireState(t, a, "healthy", 2)
}

func TestForegroundTellsSystemd(t *testing.T) {
	a := testmount.Start(t)
	a.Unmount()
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: a.Home + "/notify"})
	must(t, err)
	defer socket.Close()
	must(t, socket.SetReadDeadline(time.Now().Add(time.Minute)))
	hear := func() string {
		message := make([]byte, 4096)
		n, err := socket.Read(message)
		must(t, err)
		return string(message[:n])
	}
	daemon := a.Command(words("mount", "--foreground", a.Disks, a.Dir)...)
	daemon.Env = append(daemon.Env, "NOTIFY_SOCKET="+a.Home+"/notify", "ECFS_PROFILE_DIR=profiles")
	must(t, daemon.Start())
	a.Adopt(daemon.Process.Pid)
	requireSaid(t, hear(), "READY=1")
	store(t, a.Dir)
	a.Signal(unix.SIGINT)
	requireSaid(t, hear(), "STOPPING=1")
	must(t, daemon.Wait())
	if profiles, _ := filepath.Glob(a.Home + "/profiles/*.prof"); len(profiles) != 2 {
		t.Errorf("the profiles are %v", profiles)
	}
	a.Mount(a.Disks)
	verify(t, a.Dir)
}

func TestMountedArrayIsRefusedToOthers(t *testing.T) {
	a := testmount.Start(t)
	store(t, a.Dir)
	other := a.Directories(1)[0]
	for _, options := range []string{"rw", "ro"} {
		a.Remount(a.Disks, options)
		refuse(t, a.Try(words("mount", "-o", options, a.Disks, other)...), 1, "already mounted on "+a.Dir)
		refuse(t, a.Try(words("fsck", "--repair", a.Disks)...), 8, "already mounted on "+a.Dir)
	}
	refuse(t, a.Try(words("mount", a.Disks, a.Dir)...), 1, "already mounted on "+a.Dir)
	refuse(t, a.Try(words("create", "--force", a.Disks)...), 1, "in use", a.Dir)
	a.Remount(a.Disks)
	refuse(t, a.Try(words("status", a.Disks)...), 1, "mount point in place of the disks")
	refuse(t, a.Try("disk", "add", a.Dir, a.Dir+"/image"), 1, "own mount point")
	verify(t, a.Dir)
}

func TestHalfAnArrayNeedsDegraded(t *testing.T) {
	testenv.NeedFUSE(t)
	a := testmount.New(t)
	a.Create(a.Images(4, 64<<20), "--code", "2+2")
	refuse(t, a.Try(words("mount", a.Disks[:2], a.Dir)...), 1, "degraded")
	a.Mount(a.Disks[:2], "degraded")
	store(t, a.Dir)
	a.Remount(a.Disks)
	a.Run("rebuild", a.Dir)
	a.Remount(a.Disks[2:], "ro")
	verify(t, a.Dir)
}

func TestMountHelper(t *testing.T) {
	testenv.NeedFUSE(t)
	a := testmount.New(t)
	a.Create(a.LoopDevices(4, 64<<20, 4096), "--name", filepath.Base(a.Home))
	byName := "ecfs:" + filepath.Base(a.Home)

	refuse(t, tryAs(a, "/sbin/mount.ecfs", byName, a.Dir, "-f", "-o", "rw,nofail"), 0)
	refuse(t, tryAs(a, "/sbin/mount.ecfs", byName, a.Dir, "-o", "barrier"), 1, "barrier")
	refuse(t, tryAs(a, "/sbin/mount.ecfs", "UUID=1234", a.Dir), 1, "ecfs:1234")
	refuse(t, tryAs(a, "/sbin/mount.ecfs", byName+"x", a.Dir, "-o", "wait=0"), 32, "no array")
	refuse(t, tryAs(a, "/sbin/fsck.ecfs", "-a", byName), 0, "no check at boot")
	refuse(t, tryAs(a, "/sbin/fsck.ecfs", "-af", byName), 0, "clean")
	if mountAt(t, a.Dir) != nil {
		t.Fatal("something was mounted")
	}

	for range 2 { // as by `mount -a`
		refuse(t, tryAs(a, "/sbin/mount.ecfs", byName, a.Dir, "-sn", "-o", "rw,noexec,barrier,nofail,_netdev"), 0)
	}
	status := a.Status()
	a.Adopt(status.PID)
	if mount := mountAt(t, a.Dir); mount.Source != "ecfs:"+status.UUID || !strings.Contains(mount.Options, "noexec") {
		t.Errorf("the mount is %+v", mount)
	}
	store(t, a.Dir)
	requireSaid(t, a.Run(words("scan", a.Disks[1:])...), "3 of 4 disks", status.UUID, a.Dir)
	requireSaid(t, a.Run("status", byName), a.Dir)
	refuse(t, tryAs(a, "/sbin/umount.fuse.ecfs", a.Dir, "-n"), 0)

	a.Run(strings.Join(a.Disks[1:], ":"), a.Dir, "-o", "ro,dev,suid") // as by mount.fuse3
	a.Adopt(a.Status().PID)
	verify(t, a.Dir)
}
