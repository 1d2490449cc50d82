package cli_test

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

const nobody = 65534

// openToNobody lets another user into the array's scratch directory, and returns a program that it may run.
func openToNobody(t *testing.T, a *testmount.Array) string {
	testenv.NeedRoot(t)
	must(t, os.Chmod(a.Home, 0o755))
	system(t, "install", "-m", "755", testmount.Binary(t), a.Home+"/ecfs")
	return a.Home + "/ecfs"
}

func asNobody(program string) func(*exec.Cmd) {
	return func(command *exec.Cmd) {
		command.Path = program
		command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
}

func TestOtherUsersMayLookButNotSteer(t *testing.T) {
	a := testmount.Start(t)
	program := openToNobody(t, a)
	must(t, os.WriteFile(a.Dir+"/secret", content(5<<20), 0o600))
	a.Remount(a.Disks, "allow_other")

	a.Prepare = asNobody(program)
	for _, line := range []string{
		"disk offline mnt 0", "disk add mnt new/", "profile set --code 5+1 mnt", "profile show mnt", "convert mnt",
		"scrub mnt", "rebuild mnt", "set mnt grace off", "job cancel mnt 1", "events mnt", "unmount mnt",
	} {
		refuse(t, a.Try(strings.Fields(line)...), 1, "only root and the user who mounted")
	}
	requireState(t, a, "healthy", 2)

	a.Prepare = nil
	for _, private := range append([]string{a.Index}, a.Disks...) {
		must(t, filepath.WalkDir(private, func(path string, entry fs.DirEntry, err error) error {
			if info, _ := entry.Info(); path != private && info.Mode().Perm()&0o077 != 0 {
				t.Errorf("%s has the mode %v", path, info.Mode())
			}
			if path != private && entry.IsDir() {
				return filepath.SkipDir
			}
			return err
		}))
	}
	a.Remount(a.Disks[3:], "allow_other")
	requireSaid(t, a.Run("status", a.Dir), "secret")
	a.Prepare = asNobody(program)
	if seen := a.Run("status", "--json", a.Dir); strings.Contains(seen, "secret") || !strings.Contains(seen, `"damaged_file_count":1`) {
		t.Errorf("another user sees %s", seen)
	}
}

// Containers often keep /dev/fuse for root, so the script gets one with the usual mode in a
// mount namespace of its own, where it first lets go of the copies of other tests' mounts.
const withUsualFUSEDevice = `
	findmnt -rno TARGET,FSTYPE | awk '$2 ~ /^fuse\./ {print $1}' | xargs -r umount -icl
	mkdir dev && mount -t tmpfs tmpfs dev && mknod -m 666 dev/fuse c 10 229 && mount --bind dev/fuse /dev/fuse &&
	exec setpriv --reuid 65534 --regid 65534 --clear-groups env -i PATH="$PWD:$PATH" HOME="$PWD/home" sh -exc "$0"`

func TestUserWithoutRoot(t *testing.T) {
	testenv.NeedFUSE(t)
	testenv.NeedPrograms(t, "fusermount3", "unshare", "setpriv")
	a := testmount.New(t)
	openToNobody(t, a)
	must(t, os.Mkdir(a.Home+"/home", 0o700))
	must(t, os.Chown(a.Home+"/home", nobody, nobody))
	script := exec.CommandContext(t.Context(), "timeout", "120", "unshare", "--mount", "--propagation", "private", "sh", "-c", withUsualFUSEDevice, `
		cd; mkdir mnt; trap 'fusermount3 -quz ~/mnt || :' EXIT
		ecfs create --size 128M a/ b/ c/ d/
		ecfs mount -o noatime a b c d mnt
		cp ../ecfs mnt/copy
		ecfs sync mnt
		test -d .local/state/ecfs/*-*/
		exec 3<mnt/copy
		ecfs unmount mnt || echo "refused with $?"
		exec 3<&-
		kill -9 $(ecfs status --json mnt | sed 's/.*"pid":\([0-9]*\).*/\1/')
		while stat -f mnt >/dev/null; do sleep 0.05; done
		ecfs mount a c d mnt
		ecfs rebuild --onto e/ mnt
		ecfs unmount mnt
		ecfs mount -o ro d e mnt
		cmp ../ecfs mnt/copy
		ecfs unmount mnt
		echo all done`)
	script.Dir = a.Home
	output, _ := script.CombinedOutput()
	requireSaid(t, string(output), "the mount is busy", "\nrefused with 1", "\nall done")
}
