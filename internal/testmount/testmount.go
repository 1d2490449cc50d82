// Package testmount runs the real ecfs program for tests, with each daemon in a process of its own.
//
//	a := testmount.Start(t)          // six directories at 4+2, mounted on a.Dir
//	a.Remount(a.Without(0, 1), "ro") // two disks are gone
//
// All that it makes is removed when the test ends. A failed test shows the daemon's log.
package testmount

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/internal/testenv"
	"github.com/ecfs/ecfs/rebuild"
)

// No command of a test should come near this.
const commandTimeout = 2 * time.Minute

// Array is a scratch directory with a mount point, and the means to run commands on it.
type Array struct {
	Home  string   // holds the disks, the index and the mount point; commands run here
	Dir   string   // the mount point
	Index string   // $ECFS_INDEX_DIR
	Disks []string // those given to Create
	// Prepare, if set, adjusts each command before it starts.
	Prepare func(*exec.Cmd)

	tb        testing.TB
	binary    string
	diskCount int
	daemon    int // a pidfd, which unlike an ID cannot come to mean another process; -1 for none
}

// New returns an Array with no disks yet.
func New(tb testing.TB) *Array {
	tb.Helper()
	a := &Array{tb: tb, binary: Binary(tb), daemon: -1}
	home, err := os.MkdirTemp("", "ecfs-test-")
	a.check(err)
	a.Home, err = filepath.EvalSymlinks(home)
	a.check(err)
	a.Dir, a.Index = filepath.Join(a.Home, "mnt"), filepath.Join(a.Home, "index")
	a.check(os.Mkdir(a.Dir, 0o755))

	// The janitor acts when its input closes, so also after a test that timed out or was killed.
	janitor := exec.Command("sh", "-c", `read -r _
		while umount -il "$0/mnt" || fusermount3 -uz "$0/mnt"; do :; done
		rm -rf --one-file-system "$0"`, a.Home)
	janitor.SysProcAttr = &unix.SysProcAttr{Setsid: true}
	alive, err := janitor.StdinPipe()
	a.check(err)
	a.check(janitor.Start())
	tb.Cleanup(func() {
		a.Kill()
		if log, _ := os.ReadFile(a.LogFile()); tb.Failed() && len(log) > 0 {
			tb.Logf("the daemon's log ends:\n%s", log[max(0, len(log)-16<<10):])
		}
		_ = alive.Close()
		if err := janitor.Wait(); err != nil {
			tb.Errorf("cannot remove %s: %v", a.Home, err)
		}
	})
	return a
}

// Start mounts a new array of six directories of 256 MiB. flags go to create, whose default is 4+2.
func Start(tb testing.TB, flags ...string) *Array {
	tb.Helper()
	testenv.NeedFUSE(tb)
	a := New(tb)
	a.Create(a.Directories(6), append([]string{"--size", "256M"}, flags...)...)
	a.Mount(a.Disks)
	return a
}

// Result is how a command ended.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Command returns an ecfs command that has yet to start.
func (a *Array) Command(args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), commandTimeout)
	a.tb.Cleanup(cancel)
	command := exec.CommandContext(ctx, a.binary, args...)
	command.Dir, command.WaitDelay = a.Home, 10*time.Second
	command.Env = append(os.Environ(), "ECFS_INDEX_DIR="+a.Index, "LIBMOUNT_UTAB="+a.Utab())
	if a.Prepare != nil {
		a.Prepare(command)
	}
	return command
}

// Try runs an ecfs command, whatever its exit status.
func (a *Array) Try(args ...string) Result {
	a.tb.Helper()
	var stdout, stderr bytes.Buffer
	command := a.Command(args...)
	command.Stdout, command.Stderr = &stdout, &stderr
	if err := command.Run(); err != nil {
		if exited, ok := errors.AsType[*exec.ExitError](err); !ok || !exited.Exited() {
			a.tb.Fatalf("ecfs %s: %v\n%s", strings.Join(args, " "), err, &stderr)
		}
	}
	return Result{stdout.String(), stderr.String(), command.ProcessState.ExitCode()}
}

// Run runs an ecfs command that must succeed, and returns its output.
func (a *Array) Run(args ...string) string {
	a.tb.Helper()
	result := a.Try(args...)
	if result.Code != 0 {
		a.tb.Fatalf("ecfs %s: exit status %d\n%s%s", strings.Join(args, " "), result.Code, result.Stdout, result.Stderr)
	}
	return result.Stdout
}

// Create makes an array of the disks.
func (a *Array) Create(disks []string, flags ...string) {
	a.tb.Helper()
	a.Disks = disks
	a.Run(append(append([]string{"create"}, flags...), disks...)...)
}

// Mount mounts the disks on Dir.
func (a *Array) Mount(disks []string, options ...string) {
	a.tb.Helper()
	testenv.NeedFUSE(a.tb)
	options = append([]string{`log="` + a.LogFile() + `"`}, options...)
	var ready struct{ PID int }
	output := a.Run(append(append([]string{"mount", "--json", "-o", strings.Join(options, ",")}, disks...), a.Dir)...)
	a.check(json.Unmarshal([]byte(output), &ready))
	a.Adopt(ready.PID)
}

// Adopt makes a daemon that Mount did not start the one that Signal, Wait and Kill act on.
func (a *Array) Adopt(pid int) {
	a.tb.Helper()
	a.forgetDaemon()
	daemon, err := unix.PidfdOpen(pid, 0)
	a.check(err)
	a.daemon = daemon
}

// Unmount unmounts, and requires all to be durable.
func (a *Array) Unmount() {
	a.tb.Helper()
	a.Run("unmount", a.Dir)
}

// Remount unmounts, and mounts the disks given.
func (a *Array) Remount(disks []string, options ...string) {
	a.tb.Helper()
	a.Unmount()
	a.Mount(disks, options...)
}

// Signal sends a signal to the daemon.
func (a *Array) Signal(signal unix.Signal) {
	a.tb.Helper()
	if err := unix.PidfdSendSignal(a.daemon, signal, nil, 0); !errors.Is(err, unix.ESRCH) {
		a.check(err)
	}
}

// Wait waits for the daemon to exit.
func (a *Array) Wait() {
	a.tb.Helper()
	for {
		exited, err := unix.Poll([]unix.PollFd{{Fd: int32(a.daemon), Events: unix.POLLIN}}, int(commandTimeout.Milliseconds()))
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if exited != 1 {
			a.tb.Errorf("the daemon has not exited: %v", err)
		}
		a.forgetDaemon()
		return
	}
}

// Kill ends the daemon as a crash would. Its dead mount stays until the next Mount.
func (a *Array) Kill() {
	a.tb.Helper()
	if a.daemon >= 0 {
		a.Signal(unix.SIGKILL)
		a.Wait()
	}
}

func (a *Array) forgetDaemon() {
	if a.daemon >= 0 {
		_ = unix.Close(a.daemon)
	}
	a.daemon = -1
}

// ForgetIndex deletes all state outside the disks, as moving them to another machine would.
func (a *Array) ForgetIndex() {
	a.tb.Helper()
	a.check(os.RemoveAll(a.Index))
}

// Utab stands in for libmount's table, which the machine shares.
func (a *Array) Utab() string { return filepath.Join(a.Home, "utab") }

// LogFile is where the daemons of Mount log.
func (a *Array) LogFile() string { return filepath.Join(a.Home, "daemon.log") }

// Status is the output of ecfs status --json.
type Status struct {
	rebuild.Status
	PID int `json:"pid"`
}

// Status asks the mount's daemon for its status.
func (a *Array) Status() (status Status) {
	a.tb.Helper()
	a.check(json.Unmarshal([]byte(a.Run("status", "--json", a.Dir)), &status))
	return status
}

// Eventually waits for something that the daemon does in the background.
func (a *Array) Eventually(what string, holds func() bool) {
	a.tb.Helper()
	for deadline := time.Now().Add(commandTimeout); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			a.tb.Fatalf("still waiting until %s", what)
		}
	}
}

func (a *Array) check(err error) {
	a.tb.Helper()
	if err != nil {
		a.tb.Fatal(err)
	}
}
