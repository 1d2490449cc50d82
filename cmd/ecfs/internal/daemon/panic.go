package daemon

import (
	"fmt"
	"runtime/debug"

	"github.com/ecfs/ecfs/cmd/ecfs/internal/exit"
)

// containPanic runs a command, and turns its panic into an error. The array then stops, as after
// a panic in a file operation: the command may have left half a change that must not be committed.
func (d *daemon) containPanic(handle func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("internal error: %v", cause)
			d.volume.Meta.Stop(err)
			d.log.Error("a bug stopped the array; mount it again", "panic", cause, "stack", string(debug.Stack()))
			err = exit.Advise(err, "The array accepts no more changes; all that was synced is safe. "+mountAgain)
		}
	}()
	return handle()
}
