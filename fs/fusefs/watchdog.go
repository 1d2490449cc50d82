package fusefs

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// watchdogScript writes to descriptor 3 on SIGUSR1, and ends with its input. It
// outlasts the signals that a service manager sends to all of a unit.
const watchdogScript = `trap '' HUP INT TERM; trap 'echo 1 >&3; exit' USR1; read -r line || :`

// runWatchdog has another process abort the mount's connection if the daemon
// dies before served is closed.
//
// A thread that is evicting pages waits in the kernel for requests to be
// answered, and no signal wakes it. After a crash it would keep the FUSE device
// and the disks open, and every user of the mount would hang.
func runWatchdog(device uint64, served <-chan struct{}) error {
	abort, err := openAbortFile(device)
	if err != nil {
		return err
	}
	defer abort.Close()
	// The signal comes when this one thread ends, which the stuck one cannot delay.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	watchdog := exec.Command("/bin/sh", "-c", watchdogScript, "fuse-watchdog")
	watchdog.Dir, watchdog.Env, watchdog.ExtraFiles = "/", []string{}, []*os.File{abort}
	watchdog.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: unix.SIGUSR1, Setpgid: true}
	input, err := watchdog.StdinPipe()
	if err != nil {
		return err
	}
	if err := watchdog.Start(); err != nil {
		return err
	}
	<-served
	_ = input.Close()
	return watchdog.Wait()
}

// openAbortFile finds the connection in fusectl. Where nobody has mounted that,
// root gets a mount of its own, which is attached nowhere.
func openAbortFile(device uint64) (*os.File, error) {
	// The kernel names a connection by its own encoding of the device number.
	name := fmt.Sprintf("%d/abort", unix.Major(device)<<20|unix.Minor(device))
	file, unmounted := os.OpenFile("/sys/fs/fuse/connections/"+name, os.O_WRONLY, 0)
	if unmounted == nil {
		return file, nil
	}
	setup, err := unix.Fsopen("fusectl", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return nil, unmounted
	}
	defer unix.Close(setup)
	if unix.FsconfigCreate(setup) != nil {
		return nil, unmounted
	}
	root, err := unix.Fsmount(setup, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return nil, unmounted
	}
	defer unix.Close(root)
	fd, err := unix.Openat(root, name, unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, unmounted
	}
	return os.NewFile(uintptr(fd), name), nil
}
