package posix

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testmount"
)

func lock(kind string, fd int, wait bool) error {
	commands := map[string][2]int{
		"flock": {unix.LOCK_EX | unix.LOCK_NB, unix.LOCK_EX},
		"POSIX": {unix.F_SETLK, unix.F_SETLKW},
		"OFD":   {unix.F_OFD_SETLK, unix.F_OFD_SETLKW},
	}[kind]
	command := commands[0]
	if wait {
		command = commands[1]
	}
	if kind == "flock" {
		return unix.Flock(fd, command)
	}
	return unix.FcntlFlock(uintptr(fd), command, &unix.Flock_t{Type: unix.F_WRLCK, Start: 10, Len: 10})
}

func ownLocksDoNotConflict(t *testing.T, dir string) {
	path := filepath.Join(dir, "f")
	first, second := open(t, path, unix.O_CREAT|unix.O_RDWR), open(t, path, unix.O_RDWR)
	defer unix.Close(first)
	defer unix.Close(second)
	must(t, errors.Join(lock("POSIX", first, false), lock("POSIX", second, false)))
	if err := lock("OFD", second, false); !errors.Is(err, unix.EAGAIN) {
		t.Fatalf("a lock of another owner gave %v", err)
	}
}

// TestMain lets the test program serve as the other process that holds a lock.
func TestMain(m *testing.M) {
	kind := os.Getenv("ECFS_TEST_HOLD_LOCK")
	if kind == "" {
		testmount.Isolate()
		os.Exit(m.Run())
	}
	fd, err := unix.Open(os.Args[1], unix.O_RDWR, 0)
	fmt.Println(errors.Join(err, lock(kind, fd, false)))
	_, _ = io.Copy(io.Discard, os.Stdin)
}

func TestALockExcludesOthersUntilItsHolderIsKilled(t *testing.T) {
	a := testmount.Start(t)
	for kind, conflicts := range map[string]map[string]bool{
		"flock": {"flock": true, "POSIX": false, "OFD": false},
		"POSIX": {"flock": false, "POSIX": true, "OFD": true},
		"OFD":   {"flock": false, "POSIX": true, "OFD": true},
	} {
		t.Run(kind, func(t *testing.T) {
			// The holder comes by another name of the same file.
			path := filepath.Join(a.Dir, kind)
			must(t, errors.Join(os.WriteFile(path, nil, 0o644), os.Link(path, path+"-link")))
			holder := exec.CommandContext(t.Context(), os.Args[0], path+"-link")
			holder.Env = append(os.Environ(), "ECFS_TEST_HOLD_LOCK="+kind)
			must(t, errOf(holder.StdinPipe()))
			output, err := holder.StdoutPipe()
			must(t, errors.Join(err, holder.Start()))
			if answer, _ := bufio.NewReader(output).ReadString('\n'); answer != "<nil>\n" {
				t.Fatalf("the holder says %q", answer)
			}
			for other, want := range conflicts {
				fd := open(t, path, unix.O_RDWR)
				if err := lock(other, fd, false); want != errors.Is(err, unix.EAGAIN) || !want && err != nil {
					t.Errorf("taking a lock by %s gave %v", other, err)
				}
				must(t, unix.Close(fd))
			}
			fd := open(t, path, unix.O_RDWR)
			defer unix.Close(fd)
			granted := make(chan error)
			go func() { granted <- lock(kind, fd, true) }()
			must(t, holder.Process.Kill())
			must(t, <-granted)
			_ = holder.Wait()
		})
	}
}
