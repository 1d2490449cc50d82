package cli_test

import (
	"errors"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

func remount(a *testmount.Array, options string) testmount.Result {
	return tryAs(a, "/sbin/mount.ecfs", "ecfs:any", a.Dir, "-o", "remount,"+options)
}

func requireFlags(t *testing.T, dir, want string) {
	t.Helper()
	if got := mountAt(t, dir).Options; got != want {
		t.Errorf("the mount has %s; want %s", got, want)
	}
}

func TestReadOnlyRemountCommits(t *testing.T) {
	testenv.NeedRoot(t)
	a := testmount.Start(t)
	release, checkMapped := dirtyMappings(t, a.Dir)
	refuse(t, remount(a, "ro"), 32, "busy", "mapped for writing")
	a.Kill()
	release()
	a.Mount(a.Disks)
	checkMapped()

	must(t, os.Mkdir(a.Dir+"/later", 0o755))
	release, checkMapped = dirtyMappings(t, a.Dir+"/later")
	release()
	store(t, a.Dir)
	refuse(t, remount(a, "ro"), 0)
	a.Kill()
	a.Mount(a.Disks)
	verify(t, a.Dir)
	checkMapped()
}

func TestReadOnlyRemountRestsTheArray(t *testing.T) {
	testenv.NeedRoot(t)
	a := testmount.Start(t)
	store(t, a.Dir)
	a.Remount(a.Disks, "strictatime")
	a.Run("scrub", "--no-wait", "--rate", "1M", a.Dir)
	refuse(t, remount(a, "ro"), 0)
	before := a.Status()
	if !before.ReadOnly || len(before.Jobs) != 1 || before.Jobs[0].State != "pending" {
		t.Fatalf("the status is %+v", before)
	}
	if err := os.Mkdir(a.Dir+"/new", 0o755); !errors.Is(err, unix.EROFS) {
		t.Errorf("mkdir gives %v", err)
	}
	for _, command := range [][]string{{"scrub", a.Dir}, {"set", a.Dir, "grace", "1h"}, {"disk", "offline", a.Dir, "0"}, {"profile", "set", "--code", "2+1", a.Dir}} {
		refuse(t, a.Try(command...), 1, "read-only", "remount,rw")
	}
	a.Run("set", a.Dir)
	verify(t, a.Dir)
	a.Run("sync", a.Dir)
	for i, disk := range a.Status().Disks {
		if disk.Writes != before.Disks[i].Writes {
			t.Errorf("disk %d was written", i)
		}
	}

	refuse(t, remount(a, "rw"), 0)
	store(t, a.Dir+"/new")
	a.Run("job", "limit", a.Dir, "scrub", "off")
	a.Eventually("the scrub ends", func() bool { return !a.Status().LastScrub.IsZero() })
}

func TestDaemonFollowsARemountThatSkipsTheHelper(t *testing.T) {
	testenv.NeedRoot(t)
	a := testmount.Start(t)
	for _, flags := range []uintptr{unix.MS_RDONLY, 0} {
		must(t, unix.Mount("", a.Dir, "", unix.MS_REMOUNT|flags, ""))
		a.Eventually("the status follows", func() bool { return a.Status().ReadOnly == (flags != 0) })
	}
}

func TestRemountChangesFlagsAndRefusesTheRest(t *testing.T) {
	testenv.NeedRoot(t)
	a := testmount.Start(t)
	a.Remount(a.Disks, "memory=128M,noexec,allow_dev")
	a.Run("mount", "-o", "Remount, RO", "mnt/")
	requireFlags(t, a.Dir, "ro,nosuid,noexec,relatime")
	refuse(t, remount(a, "rw,noatime,nodev,allow_suid,memory=0.125g,log=daemon.log,user_id=0,max_read=1048576"), 0)
	requireFlags(t, a.Dir, "rw,nodev,noatime")
	for _, option := range []string{"memory=1G", "allow_other", "sync", "index=elsewhere", "grace=off"} {
		name, _, _ := strings.Cut(option, "=")
		refuse(t, remount(a, "ro,"+option), 32, name+" cannot change")
	}
	refuse(t, remount(a, "r0"), 1, "r0")
	refuse(t, a.Try("mount", "-o", "remount,ro", a.Home), 1, "not in a mounted")
	requireFlags(t, a.Dir, "rw,nodev,noatime")

	a.Remount(a.Disks, "ro")
	refuse(t, remount(a, "rw"), 32, "only for reading", "mount it again")
	refuse(t, remount(a, "ro,noexec"), 0)
	requireFlags(t, a.Dir, "ro,nosuid,nodev,noexec,relatime")
	a.Remount(a.Disks[:3])
	refuse(t, remount(a, "rw"), 32, "too many disks")
}
