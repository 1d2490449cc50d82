// Package admin holds what commands ask of an open array. The same handlers
// run in a mount's daemon and in a command that opened the disks itself.
package admin

import (
	"context"
	"os"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/control"
	"github.com/ecfs/ecfs/fs"
	"github.com/ecfs/ecfs/rebuild"
)

type (
	none  = control.None
	plain = control.Call[none]
)

// The methods that report on an array, and Sync.
var (
	GetStatus = control.Method[none, Status, none]{Name: "status", Public: true}
	GetEvents = control.Method[none, []rebuild.Event, none]{Name: "events"}
	Sync      = control.Method[none, none, none]{Name: "sync", Public: true}
)

// Status is an array's status, with its daemon's if it is mounted.
type Status struct {
	rebuild.Status
	PID        int    `json:"pid,omitempty"`
	MountPoint string `json:"mount_point,omitempty"`
}

// Array is an open array. All but Volume are set only while it is mounted.
type Array struct {
	Volume     *rebuild.Volume
	Files      *fs.FS
	MountPoint string
	// MountReadOnly reports whether the kernel has the mount read-only now.
	MountReadOnly func() bool
}

// Mux returns the handlers of every method that the array can answer.
func (a Array) Mux() control.Mux {
	mux := control.Mux{}
	GetStatus.Handle(mux, a.status)
	GetEvents.Handle(mux, a.events)
	a.handleJobs(mux)
	a.handleDisks(mux)
	a.handleSettings(mux)
	if a.Files != nil {
		Sync.Handle(mux, func(context.Context, none, plain) (none, error) { return none{}, a.Files.Sync() })
		Trim.Handle(mux, a.trim)
		a.handleProfiles(mux)
	}
	return a.guardChanges(mux)
}

func (a Array) status(_ context.Context, _ none, call plain) (Status, error) {
	status := Status{Status: a.Volume.Status(), MountPoint: a.MountPoint}
	status.ReadOnly = status.ReadOnly || a.remountedReadOnly()
	if a.Files != nil {
		status.PID = os.Getpid()
	}
	if status.DamagedFiles == nil || !call.Trusted {
		status.DamagedFiles = []rebuild.DamagedFile{}
	}
	if !call.Trusted { // File names are private.
		for i := range status.Jobs {
			status.Jobs[i].Detail = ""
		}
	}
	return status, nil
}

func (a Array) events(context.Context, none, plain) ([]rebuild.Event, error) {
	return append([]rebuild.Event{}, a.Volume.Events()...), nil
}
