// Package posix tests a real mount with the system calls and programs that people use.
package posix

import (
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/internal/testmount"
)

func TestGoFusePosixSuite(t *testing.T) {
	a := testmount.Start(t)
	cases := maps.Clone(posixtest.All)
	// The suite's version wants a process to conflict with its own lock, which
	// POSIX rules out. It suits only daemons that forward locks to other files.
	cases["FcntlFlockLocksFile"] = ownLocksDoNotConflict
	suite := func(t *testing.T) {
		for _, name := range slices.Sorted(maps.Keys(cases)) {
			t.Run(name, func(t *testing.T) {
				dir, err := os.MkdirTemp(a.Dir, name)
				must(t, err)
				cases[name](t, dir)
			})
		}
	}
	t.Run("host", func(t *testing.T) { ownLocksDoNotConflict(t, t.TempDir()) })
	t.Run("healthy", suite)
	a.Remount(a.Without(1, 4))
	t.Run("two disks gone", suite)
	checkUnmounted(a)
}

// checkUnmounted unmounts and has fsck agree with all that was done.
func checkUnmounted(a *testmount.Array) {
	a.Unmount()
	a.Mount(a.Disks)
	a.Run("rebuild", a.Dir)
	a.Unmount()
	a.Run(append([]string{"fsck"}, a.Disks...)...)
}

// startShared mounts an array that every user can reach and write to.
func startShared(t *testing.T) *testmount.Array {
	testenv.NeedRoot(t)
	a := testmount.Start(t)
	a.Remount(a.Disks, "allow_other")
	must(t, errors.Join(os.Chmod(a.Home, 0o755), os.Chmod(a.Dir, 0o777)))
	return a
}

// asUser makes the calls of do as a user whose group has the same number.
func asUser(uid int, do func()) {
	if uid != os.Geteuid() {
		// Raw calls change this thread alone. The real ID stays root's, for the way back.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		become := func(call uintptr, id int) { _, _, _ = unix.RawSyscall(call, ^uintptr(0), uintptr(id), ^uintptr(0)) }
		become(unix.SYS_SETRESGID, uid)
		defer become(unix.SYS_SETRESGID, 0)
		become(unix.SYS_SETRESUID, uid)
		defer become(unix.SYS_SETRESUID, 0)
	}
	do()
}

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	output, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", program, err, output)
	}
	return string(output)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func errOf[T any](_ T, err error) error { return err }

// open returns a descriptor that the caller closes.
func open(t *testing.T, path string, flags int) int {
	t.Helper()
	fd, err := unix.Open(path, flags|unix.O_CLOEXEC, 0o644)
	must(t, err)
	return fd
}

func stat(t *testing.T, path ...string) (st unix.Stat_t) {
	t.Helper()
	must(t, unix.Lstat(filepath.Join(path...), &st))
	return st
}

func read(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return data
}

func randomBytes(seed uint64, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(data)
	return data
}
