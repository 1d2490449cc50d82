package attach

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
	"github.com/ecfs/ecfs/cmd/ecfs/internal/mounts"
)

const (
	// After a plain umount the daemon still has its last commit to make, perhaps on a silent disk.
	closingDaemonWait = time.Minute
	// The kernel ends a mount a moment after its last user has gone.
	servingDaemonWait = time.Second
	usersNamed        = 5
)

// AskHolder asks a daemon why it holds its disks.
var AskHolder = control.Method[control.None, Holder, control.None]{Name: "holder", Public: true}

// Holder is a daemon's answer to AskHolder.
type Holder struct {
	Serving bool   `json:"serving"` // and so not about to let go
	Device  uint64 `json:"device"`  // of its mount
}

// awaitHolder calls retry, which takes a moment, for as long as it reports the disks busy and a daemon
// of the source may be about to release them. It fails if such a daemon is going to keep them.
func awaitHolder(ctx context.Context, source string, retry func() (busy bool)) error {
	for start := time.Now(); ctx.Err() == nil; {
		daemon, pid := control.Find(ctx, source)
		if pid < 0 || !retry() {
			return nil
		}
		if time.Since(start) < servingDaemonWait {
			continue
		}
		asking, cancel := context.WithTimeout(ctx, time.Second)
		holder, err := AskHolder.Call(asking, daemon, control.None{}, nil)
		cancel()
		switch {
		case err == nil && holder.Serving:
			return servingError(pid, holder.Device)
		case time.Since(start) > closingDaemonWait && !errors.Is(err, control.ErrNoDaemon):
			return exit.Advise(fmt.Errorf("the disks are held by %s, which has not finished with the array's last mount", describeDaemon(pid)),
				"It may be waiting for a silent disk; its log says which. Try again when it has ended.")
		}
	}
	return ctx.Err()
}

func servingError(pid int, device uint64) error {
	err := fmt.Errorf("the disks are held by %s, whose mount was detached with umount -l or lies in another mount namespace", describeDaemon(pid))
	if users := mounts.Users(device); len(users) > usersNamed {
		err = fmt.Errorf("%w, and is in use by %s and %d more", err, strings.Join(users[:usersNamed], ", "), len(users)-usersNamed)
	} else if len(users) > 0 {
		err = fmt.Errorf("%w, and is in use by %s", err, strings.Join(users, ", "))
	}
	advice := "The disks are released when its last user leaves."
	if pid > 0 {
		advice += fmt.Sprintf(" `kill %d` commits, and cuts the users off.", pid)
	}
	return exit.Advise(err, advice)
}

func describeDaemon(pid int) string {
	if pid == 0 {
		return "an ecfs daemon in another PID namespace"
	}
	return fmt.Sprintf("the ecfs daemon %d", pid)
}
