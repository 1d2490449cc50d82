// Package stores holds the three open layers of an array, and answers the
// questions about them that every job asks. It starts no work and moves no data.
package stores

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/dustin/go-humanize"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/internal/keylock"
	"github.com/ecfs/ecfs/internal/nospace"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/stripe"
)

// Errors that package rebuild exports.
var (
	ErrReadOnly = errors.New("the array is read-only")
	ErrNoRoom   = nospace.ErrNoRoom
	ErrDataLost = errors.New("some data is past saving")
)

// Stores are the open layers of one array. Only the opening sets the exported fields.
type Stores struct {
	Array   *array.Array
	Meta    *metadata.Store
	Stripes *stripe.Store

	Bus  array.Bus // where the disks are found; nil is the operating system
	Log  *slog.Logger
	Life *Lifetime
	// Background is set on a mounted array, and not for a command on unmounted disks.
	Background bool
	// Writing is set once the stores may be changed.
	Writing atomic.Bool
	// BeyondTolerance is set if the array opened with more disks lost than it tolerates.
	BeyondTolerance atomic.Bool

	profiles     sync.Map // *placement.Profile to *Profile
	segmentLocks keylock.Set[stripe.SegmentID]
}

// Disks returns every member of the array.
func (st *Stores) Disks() members.List { return st.Array.Disks() }

// Writable says why nothing may be changed now, if so.
func (st *Stores) Writable() error {
	switch {
	case st.Life.Err() != nil:
		return jobs.ErrClosed
	case !st.Writing.Load() && st.BeyondTolerance.Load():
		return fmt.Errorf("%w: more disks are lost than it tolerates; bring one back, or give up the lost files with ecfs fsck --repair --give-up", ErrReadOnly)
	case !st.Writing.Load():
		return fmt.Errorf("%w: mount it for writing first", ErrReadOnly)
	}
	if err := st.Meta.Err(); err != nil {
		return fmt.Errorf("the array has stopped: %w", err)
	}
	return nil
}

// ChunksAsText writes the size of so many chunks for a message.
func (st *Stores) ChunksAsText(chunks int64) string {
	return humanize.IBytes(uint64(chunks * st.Array.ChunkSize()))
}
