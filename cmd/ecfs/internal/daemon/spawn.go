package daemon

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
)

// With this variable set, a daemon is in the background, and its parent listens on readyFD.
const (
	spawnedVariable = "_ECFS_SPAWNED"
	readyFD         = 3
)

// Ready is what a daemon tells once its mount answers.
type Ready struct {
	PID      int      `json:"pid"`
	UUID     string   `json:"uuid"`
	Dir      string   `json:"mount_point"`
	Warnings []string `json:"warnings"`
}

type handshake struct {
	Ready Ready        `json:"ready"`
	Error *exit.Report `json:"error"`
}

// Spawn runs this program with the arguments of a foreground mount,
// and returns once the mount answers or has failed.
func Spawn(ctx context.Context, arguments []string, environment ...string) (Ready, error) {
	program, err := os.Executable()
	if err != nil {
		return Ready{}, err
	}
	answers, childEnd, err := os.Pipe()
	if err != nil {
		return Ready{}, err
	}
	defer answers.Close()
	closeInheritedOnExec()
	child := exec.Command(program, arguments...)
	child.Args[0] = "ecfs"
	child.Env = append(append(os.Environ(), environment...), spawnedVariable+"=1")
	child.ExtraFiles = []*os.File{childEnd}
	err = child.Start()
	_ = childEnd.Close()
	if err != nil {
		return Ready{}, fmt.Errorf("cannot start the daemon: %w", err)
	}
	defer context.AfterFunc(ctx, func() { _ = child.Process.Signal(syscall.SIGTERM) })()

	var answer handshake
	if err := json.NewDecoder(answers).Decode(&answer); err != nil {
		if err := child.Wait(); ctx.Err() == nil {
			return Ready{}, exit.Advise(fmt.Errorf("the daemon ended before the mount was ready: %w", err), "Mount with --foreground to see its log.")
		}
	}
	if ctx.Err() != nil {
		return Ready{}, ctx.Err()
	}
	go func() { _ = child.Wait() }() // A caller that outlives the daemon leaves no zombie.
	return answer.Ready, answer.Error.Err()
}

// closeInheritedOnExec keeps the daemon from holding open any pipe that the shell gave its parent.
func closeInheritedOnExec() {
	if unix.CloseRange(readyFD, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC) == nil {
		return
	}
	for fd := readyFD; fd < 1024; fd++ { // before Linux 5.11
		unix.CloseOnExec(fd)
	}
}

// Parent is the process that spawned this daemon. A nil Parent is that of a daemon in the foreground.
type Parent struct{ answers *os.File }

// FindParent returns the process that waits for this one's mount, if there is one.
func FindParent() *Parent {
	if os.Getenv(spawnedVariable) == "" {
		return nil
	}
	_ = os.Unsetenv(spawnedVariable)
	unix.CloseOnExec(readyFD)
	return &Parent{os.NewFile(readyFD, "parent")}
}

// Leave gives the daemon a session of its own, and must wait until it has mounted. autofs knows
// its mounter by process group, and has everyone else who looks at the mount point wait for the mount.
func (p *Parent) Leave() {
	if p != nil {
		_, _ = unix.Setsid() // It fails only for a group's leader, which a new child is not.
	}
}

// Tell gives the parent the mount's outcome. Only the first call is heard.
func (p *Parent) Tell(ready Ready, err error) {
	if p != nil {
		_ = json.NewEncoder(p.answers).Encode(handshake{ready, exit.ReportOf(err)}) // The parent may have gone.
		_ = p.answers.Close()
	}
}
