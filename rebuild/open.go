package rebuild

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
	"github.com/ecfs/ecfs/rebuild/internal/members"
	"github.com/ecfs/ecfs/rebuild/internal/tolerance"
	"github.com/ecfs/ecfs/stripe"
)

// Options adjust Open. The zero value opens for writing, with no background work.
type Options struct {
	ReadOnly bool
	// Degraded allows writing although the absent disks could be written apart.
	Degraded bool
	// Salvage keeps an array that is beyond tolerance open to GiveUp. With
	// ReadOnly, it also opens damaged metadata as far as that can be read.
	// It brings online every offline disk that is given.
	Salvage  bool
	IndexDir string // the parent of the array's index; "" keeps it in memory
	// FreshIndex reads all metadata from the disks, and leaves the index alone.
	// Nor does it believe the summary of the segments.
	FreshIndex bool
	Memory     int64
	Silence    time.Duration // before a disk that does not answer is failed
	// Outage is how long calls wait for silent disks that the array cannot do
	// without. 0 is five minutes, and a negative time is no longer than Silence.
	Outage time.Duration
	// Wanted, if set, reports whether the owner asked for the disk at a path although
	// it was not there to be given. Such a disk is late, and was not left out.
	Wanted func(path string) bool
	// Grace overrides the array's wait before an automatic rebuild; negative is never.
	Grace time.Duration
	// Background lets the volume resume its jobs and start others by itself.
	Background bool
	Logger     *slog.Logger
	OnEvent    func(Event) // called in order, from one goroutine
}

// Open assembles an array from the devices, which it takes over. With more
// disks lost than the data tolerates, it opens read-only, and Status says why.
func Open(devs []array.Device, o Options) (*Volume, error) {
	var bus array.Bus
	if len(devs) > 0 {
		bus = devs[0].Info().Bus
	}
	v := newVolume(o, bus)
	if err := v.assemble(devs); err != nil {
		v.stores.Life.End()
		return nil, err
	}
	if o.Background {
		// Loading the metadata can take minutes, in which a late disk may arrive.
		v.finder.noteLeftOut()
	}
	if err := v.load(); err != nil {
		v.stores.Life.End()
		return nil, blameProtection(v.Array, err)
	}
	v.Array.SetDispensable(func(silent []array.DiskID) bool { return tolerance.Dispensable(v.stores, silent) })
	v.loadRecords()
	err := v.begin()
	// Only now can the events of the opening be stored.
	v.events.start()
	if err != nil {
		_ = v.Close()
		return nil, blameProtection(v.Array, err)
	}
	if o.Background && v.stores.Bus == nil {
		v.stores.Life.Go(v.recovery.watch)
	}
	v.finder.awaitLeftOut()
	return v, nil
}

func (v *Volume) assemble(devs []array.Device) (err error) {
	o := v.options
	v.Array, err = array.Assemble(devs, array.Options{
		ReadOnly: o.ReadOnly, Silence: o.Silence, Outage: o.Outage, Wanted: o.Wanted,
		Logger: o.Logger, OnEvent: newObserver(v).diskChanged,
	})
	if err != nil {
		return err
	}
	v.stores.Array = v.Array
	// Until the metadata store takes over, not even an error count is written.
	v.Array.SetGuard(func() error { return ErrReadOnly })
	return nil
}

// load opens the stores. If it fails, it closes the array.
func (v *Volume) load() error {
	if v.options.Salvage {
		v.Array.RecallOffline()
	}
	err := v.openStores()
	// An array that is beyond tolerance is read-only, so no command could bring an
	// offline disk back. Those that were given are therefore put in service now.
	if (err != nil || v.Stripes.Redundancy().Survives < 0) && v.Array.RecallOffline() {
		if err == nil {
			v.dropStores()
		}
		v.Array.ForgetClaims()
		err = v.openStores()
	}
	if err != nil {
		_ = v.Array.Close()
	}
	return err
}

func (v *Volume) openStores() (err error) {
	o := v.options
	forMetadata := metadata.Options{IndexDir: o.IndexDir, FreshIndex: o.FreshIndex, Memory: o.Memory, ReadOnly: o.ReadOnly, Logger: o.Logger}
	v.Meta, err = metadata.Open(v.Array, forMetadata)
	if errors.Is(err, metadata.ErrDamaged) && o.ReadOnly && o.Salvage {
		forMetadata.Salvage = true
		v.Array.ForgetClaims()
		v.Meta, err = metadata.Open(v.Array, forMetadata)
	}
	if err != nil {
		v.finder.awaitLeftOut()
		if absent := v.stores.Disks().Absent(); len(absent) > 0 {
			err = fmt.Errorf("%w; %s", err, members.DescribeAbsent(absent))
		}
		return err
	}
	v.stores.Meta = v.Meta
	openStripes := stripe.Open
	if o.FreshIndex {
		openStripes = stripe.OpenToCheck
	}
	v.Stripes, err = openStripes(v.Array, v.Meta, stripe.Options{Memory: o.Memory, ReadOnly: o.ReadOnly, Logger: o.Logger, Observer: newObserver(v)})
	v.stores.Stripes = v.Stripes
	if err != nil {
		v.Meta.Stop(err)
		_ = v.Meta.Close()
	}
	return err
}

// begin decides whether the volume may write, and if so starts to.
func (v *Volume) begin() error {
	v.stores.BeyondTolerance.Store(v.Stripes.Redundancy().Survives < 0)
	// A write-protected disk was left out, but holds its data. Files must not fail, or be given up, for want of it.
	if refusal := protectedDisks(v.Array); refusal != nil && (v.stores.BeyondTolerance.Load() || v.options.Salvage) {
		return refusal
	}
	switch {
	case v.options.ReadOnly:
		if v.options.Background {
			v.stores.Life.Go(v.finder.watchForReturns)
		}
		return nil
	case v.stores.BeyondTolerance.Load():
		v.stores.Log.Error("more disks are lost than the array tolerates; it is read-only")
		if !v.options.Salvage {
			v.Meta.Stop(stripe.ErrBeyondTolerance)
		}
		if v.options.Background {
			v.stores.Life.Go(v.finder.watchForReturns)
		}
		return nil
	}
	if !v.options.Degraded {
		if err := v.refuseSplit(); err != nil {
			return err
		}
	}
	return v.startWriting()
}

func (v *Volume) startWriting() error {
	if err := v.Stripes.Start(); err != nil {
		return err
	}
	v.stores.Writing.Store(true)
	v.stores.BeyondTolerance.Store(false)
	v.switcher.loadMSRSegments()
	if !v.options.Salvage {
		recordShrunkSizes(v.stores)
	}
	v.Stripes.SetReclaimer(func() bool { return v.cleaner.reclaim(v.stores.Life) })
	if v.options.Background {
		v.jobs.resume()
		v.keeper.startDueJobs()
		v.stores.Life.Go(v.keeper.run)
		v.stores.Life.Go(newMender(v).run)
		v.stores.Life.Go(v.finder.watchForReturns)
		v.stores.Life.Go(v.risks.watch)
	} else if !v.options.Salvage {
		v.scrubber.startIfDue()
	}
	return nil
}

// refuseSplit fails if the missing disks alone would make a writable array. They
// could be mounted elsewhere, and two histories would grow with nobody's consent.
func (v *Volume) refuseSplit() error {
	disks := v.stores.Disks()
	missing := disks.Where(func(d array.DiskStatus) bool { return d.State == array.Missing })
	code := v.stores.Profile(0).Code
	if len(missing) < max(1, code.Disks()-code.Tolerance()) || !slices.ContainsFunc(missing, func(d array.DiskStatus) bool { return v.Meta.Holds(d.ID) }) {
		return nil
	}
	apart := true
	err := v.Stripes.Segments(0, func(seg stripe.Segment) bool {
		apart = seg.Live == 0 || tolerance.SpareWith(v.stores, seg, missing.Has) >= 0
		return apart
	})
	if err != nil || !apart {
		return err
	}
	v.finder.awaitLeftOut()
	missing = v.stores.Disks().Where(func(d array.DiskStatus) bool { return missing.Has(d.ID) })
	return fmt.Errorf("%w: %s. Nothing was changed. Reconnect them, mount with -o ro, or make sure that they are not in use elsewhere and give the option degraded",
		ErrNeedsDegraded, members.DescribeAbsent(missing))
}
