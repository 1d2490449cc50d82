// Package rebuild opens an array as a Volume, and holds all that checks or
// moves its data: rebuild, scrub, fsck, cleaning and conversion.
package rebuild

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/fusion"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/stripe"
)

// Errors of a Volume, for errors.Is. Each comes wrapped with its particulars.
var (
	ErrReadOnly      = errors.New("the array is read-only")
	ErrNeedsDegraded = errors.New("the absent disks could be mounted and written apart from these")
	ErrNoRoom        = errors.New("not enough room")
	ErrDataLost      = errors.New("some data is past saving")
	ErrClosed        = jobs.ErrClosed
	ErrCancelled     = jobs.ErrCancelled
	ErrNoSuchJob     = jobs.ErrNoSuchJob
)

// A Volume is an open array with its metadata, its stripes and its jobs. It is
// safe for concurrent use.
type Volume struct {
	Array   *array.Array
	Meta    *metadata.Store
	Stripes *stripe.Store

	options Options
	log     *slog.Logger
	opened  time.Time
	// beyond is set if the volume opened with more disks lost than it tolerates.
	beyond  atomic.Bool
	started atomic.Bool // writing has begun

	life     context.Context // ends at Close
	end      context.CancelFunc
	workers  sync.WaitGroup
	searches sync.WaitGroup // for lost disks
	closing  sync.Once
	poked    chan struct{}

	bus       array.Bus     // nil is the operating system
	offlining chan struct{} // held from asking whether a disk can be spared until it is out

	runner   *jobs.Runner
	history  history
	settings atomic.Pointer[Settings]
	scrubbed atomic.Int64 // when the last whole scrub ended, in seconds since 1970
	claims   claims
	shapes   sync.Map // *placement.Profile to *shape
	cleaner  cleaner
	keeper   keeper
	surveyor surveyor
	damage   damageRecords
	risks    risks
	recovery recoveryLimits
	fusion   fusion.Policy
	switches switches

	rebuildAsked atomic.Bool  // since Open
	rechecks     atomic.Int32 // checks of a scrub that wait to be repeated

	spares    atomic.Pointer[[]array.DiskID] // added for the rebuild to fill first
	replaced  atomic.Pointer[roster]         // offline disks that the next rebuild is to give up
	userBytes atomic.Int64                   // written since Open
	moves     atomic.Int64                   // segments whose chunks have changed since Open
	shifts    atomic.Int64                   // those of them that kept their bytes, and so changed position
}

// ReadOnly reports whether the volume refuses changes: because it was asked to,
// or because more disks are lost than it tolerates.
func (v *Volume) ReadOnly() bool { return !v.started.Load() }

// writable says why nothing may be changed now, if so.
func (v *Volume) writable() error {
	switch {
	case v.life.Err() != nil:
		return ErrClosed
	case v.ReadOnly() && v.beyond.Load():
		return fmt.Errorf("%w: more disks are lost than it tolerates; bring one back, or give up the lost files with ecfs fsck --repair --give-up", ErrReadOnly)
	case v.ReadOnly():
		return fmt.Errorf("%w: mount it for writing first", ErrReadOnly)
	}
	if err := v.Meta.Err(); err != nil {
		return fmt.Errorf("the array has stopped: %w", err)
	}
	return nil
}

// Close stops the jobs, which resume at the next mount, makes everything
// durable and releases the disks.
func (v *Volume) Close() error {
	var err error
	v.closing.Do(func() {
		v.end()
		v.runner.Close()
		v.surveyor.close()
		v.workers.Wait()
		v.saveDamage()
		v.stopEvents()
		err = v.closeStores()
		v.searches.Wait()
	})
	return err
}

func (v *Volume) closeStores() error {
	if !v.started.Load() && !v.options.ReadOnly {
		v.dropStores()
		return v.Array.Close()
	}
	err := v.Stripes.Close()
	if metaErr := v.Meta.Close(); err == nil {
		err = metaErr
	}
	return errors.Join(err, v.Array.Close())
}

// dropStores closes stores that have written nothing, and must not begin to.
func (v *Volume) dropStores() {
	if !v.options.ReadOnly {
		v.Meta.Stop(ErrReadOnly)
	}
	_, _ = v.Stripes.Close(), v.Meta.Close()
}

// observer passes the stripe store's traffic on to the policies.
type observer struct{ *Volume }

func (v observer) Wrote(id stripe.SegmentID, bytes int64) {
	v.userBytes.Add(bytes)
	if v.switches.inUse.Load() {
		v.fusion.Wrote(uint64(id), bytes)
	}
}

func (v observer) Recovered(id stripe.SegmentID, bytes int64) {
	if v.switches.inUse.Load() {
		v.fusion.Recovered(uint64(id), bytes)
	}
}

func (v observer) Damaged(stripe.SegmentID) {
	v.damage.version.Add(1)
	v.poke()
}
