// Package shield protects a daemon from a shortage of memory, and keeps that
// protection from the programs that it runs.
//
// The kernel frees memory by writing pages to the daemon. Killing the daemon
// would lose those pages, and having it wait for them would deadlock.
package shield

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	scoreFile = "/proc/self/oom_score_adj"
	// One step short of immune, so that a daemon that leaks is still killed before the machine is.
	shieldedScore = -900

	restartedVariable = "_ECFS_RESTARTED"
	// A child that has this name drops the shield, and then becomes the program that was asked for.
	childName = "ecfs-unshield"
)

// A threadFlag is a setting of prctl(2) that belongs to one thread, and survives clone and exec.
type threadFlag struct{ get, set, on, off int }

var flusher = threadFlag{get: unix.PR_GET_IO_FLUSHER, set: unix.PR_SET_IO_FLUSHER, on: 1}

func (f threadFlag) isOn() bool {
	value, err := unix.PrctlRetInt(f.get, 0, 0, 0, 0)
	return err == nil && value == f.on
}

func (f threadFlag) put(value int) error { return unix.Prctl(f.set, uintptr(value), 0, 0, 0) }

// formerScore is the OOM score that children get. It is nil while there is no shield.
var formerScore atomic.Pointer[int]

// Raise shields a process of root as far as the kernel allows. It may start the
// program anew with the same ID and arguments, so call it before anything is done.
func Raise() {
	if os.Geteuid() != 0 {
		return
	}
	flushing := flusher.spread()
	written, _ := os.ReadFile(scoreFile)
	score, _ := strconv.Atoi(strings.TrimSpace(string(written)))
	// A negative score is the administrator's choice. Without CAP_SYS_RESOURCE, a raised one may still go back to 0.
	lowered := score >= 0 && setScore(shieldedScore) == nil || score > 0 && setScore(0) == nil
	if flushing || lowered {
		formerScore.Store(&score)
	}
}

// spread turns the flag on in every thread, and reports whether it is on. Go has started several
// threads by now, and with cgo it cannot make a call in them all. After an exec, all descend from one.
func (f threadFlag) spread() bool {
	restarted := os.Getenv(restartedVariable) != ""
	_ = os.Unsetenv(restartedVariable)
	program, err := os.Executable() // /proc/self/exe would rename the process.
	if restarted || err != nil || f.isOn() {
		return f.isOn()
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if f.put(f.on) == nil {
		_ = unix.Exec(program, os.Args, append(os.Environ(), restartedVariable+"=1"))
		_ = f.put(f.off) // The exec failed.
	}
	return false
}

func setScore(score int) error { return os.WriteFile(scoreFile, []byte(strconv.Itoa(score)), 0) }

// Command is exec.CommandContext for a program that must not inherit the shield.
func Command(ctx context.Context, program string, args ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, program, args...)
	if score := formerScore.Load(); score != nil && command.Err == nil {
		command.Args = append([]string{childName, strconv.Itoa(*score), command.Path}, command.Args...)
		command.Path = "/proc/self/exe"
	}
	return command
}

// RunChild does not return in a child of Command. A program that calls Raise calls it first in main.
func RunChild() {
	if len(os.Args) < 4 || os.Args[0] != childName {
		return
	}
	runtime.LockOSThread()
	// Whatever was allowed to be set is allowed to be undone.
	_ = flusher.put(flusher.off)
	_ = os.WriteFile(scoreFile, []byte(os.Args[1]), 0)
	err := unix.Exec(os.Args[2], os.Args[3:], os.Environ())
	fmt.Fprintf(os.Stderr, "ecfs: cannot run %s: %v\n", os.Args[2], err)
	os.Exit(127) // as a shell does
}
