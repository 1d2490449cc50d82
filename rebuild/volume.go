package rebuild

import (
	"cmp"
	"errors"
	"log/slog"
	"sync"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/damage"
	"github.com/ecfs/ecfs/rebuild/internal/jobs"
	"github.com/ecfs/ecfs/rebuild/internal/move"
	"github.com/ecfs/ecfs/rebuild/internal/stores"
	"github.com/ecfs/ecfs/rebuild/internal/sweep"
	"github.com/ecfs/ecfs/rebuild/internal/verify"
	"github.com/ecfs/ecfs/stripe"
)

// Errors of a Volume, for errors.Is. Each comes wrapped with its particulars.
var (
	ErrReadOnly      = stores.ErrReadOnly
	ErrNeedsDegraded = errors.New("the absent disks could be mounted and written apart from these")
	ErrNoRoom        = stores.ErrNoRoom
	ErrDataLost      = stores.ErrDataLost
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
	closing sync.Once
	parts
}

// parts are what a Volume is made of. Each is given only the others that it
// uses. A kind of job that no other part calls needs no field here.
type parts struct {
	stores   *stores.Stores
	events   *eventLog
	settings *settingsStore
	grace    *gracePeriod
	usage    *usageMeter
	damage   *damage.Registry

	jobs     *jobQueue
	keeper   *keeper
	mover    *move.Mover
	sweeper  *sweep.Sweeper
	verifier *verify.Verifier

	switcher    *switcher
	cleaner     *cleaner
	regrouper   *regrouper
	rebuilder   *rebuilder
	scrubber    *scrubber
	defragments *defragmentSchedule

	admin    *diskAdmin
	finder   *diskFinder
	risks    *riskAssessor
	recovery *recoveryLimits
	surveyor *surveyor
	reporter *statusReporter
}

// newVolume makes the parts, each after those that it uses. The stores are not
// open yet, because the array and the stripe store report to the parts as they open.
func newVolume(o Options, bus array.Bus) *Volume {
	v := &Volume{options: o}
	v.stores = &stores.Stores{Bus: bus, Log: cmp.Or(o.Logger, slog.New(slog.DiscardHandler)), Life: stores.NewLifetime(), Background: o.Background}
	v.events = newEventLog(v.stores, o.OnEvent)
	v.settings = &settingsStore{Stores: v.stores}
	v.grace = &gracePeriod{settings: v.settings, override: o.Grace, opened: v.stores.Life.Began}
	v.usage = &usageMeter{Stores: v.stores}
	v.damage = damage.NewRegistry(v.stores, v.events.damageFound)

	v.jobs = &jobQueue{Stores: v.stores, events: v.events, settings: v.settings}
	v.keeper = newKeeper(v)
	v.mover, v.sweeper = &move.Mover{Stores: v.stores}, &sweep.Sweeper{Stores: v.stores}
	v.verifier = verify.New(v.stores, v.sweeper, v.mover, v.damage)

	v.switcher = newSwitcher(v)
	v.cleaner = newCleaner(v)
	// These two calls go the other way, up to parts that use the mover and the sweeper.
	v.mover.Recovered, v.sweeper.Reclaim = v.switcher.recovered, v.cleaner.reclaim
	v.regrouper = newRegrouper(v)
	v.rebuilder = newRebuilder(v)
	v.scrubber = newScrubber(v)
	v.defragments = &defragmentSchedule{Stores: v.stores, jobs: v.jobs, settings: v.settings}

	v.admin = &diskAdmin{Stores: v.stores, offlining: make(chan struct{}, 1)}
	v.finder = &diskFinder{Stores: v.stores}
	v.risks = newRiskAssessor(v)
	v.recovery = &recoveryLimits{Stores: v.stores}
	v.surveyor = newSurveyor(v)
	v.reporter = newStatusReporter(v)

	for _, t := range jobTypes {
		v.jobs.register(t, t.worker(v))
	}
	return v
}

// ReadOnly reports whether the volume refuses changes: because it was asked to,
// or because more disks are lost than it tolerates.
func (v *Volume) ReadOnly() bool { return !v.stores.Writing.Load() }

// Close stops the jobs, which resume at the next mount, makes everything
// durable and releases the disks.
func (v *Volume) Close() error {
	var err error
	v.closing.Do(func() {
		v.stores.Life.End()
		v.jobs.runner.Close()
		v.surveyor.close()
		v.stores.Life.Wait()
		v.damage.Save()
		v.events.stop()
		err = v.closeStores()
		v.finder.searches.Wait()
	})
	return err
}

func (v *Volume) closeStores() error {
	if !v.stores.Writing.Load() && !v.options.ReadOnly {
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
