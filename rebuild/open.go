package rebuild

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/ecfs/ecfs/array"
	"github.com/ecfs/ecfs/metadata"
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
	v := &Volume{options: o, log: cmp.Or(o.Logger, slog.New(slog.DiscardHandler)), opened: time.Now(), poked: make(chan struct{}, 1)}
	v.life, v.end = context.WithCancel(context.Background())
	v.history.pending = make(chan Event, keptEvents)
	v.cleaner.turn, v.keeper.turn = make(chan struct{}, 1), make(chan struct{}, 1)
	v.offlining = make(chan struct{}, 1)
	if len(devs) > 0 {
		v.bus = devs[0].Info().Bus
	}
	if err := v.assemble(devs); err != nil {
		v.end()
		return nil, err
	}
	if o.Background {
		// Loading the metadata can take minutes, in which a late disk may arrive.
		v.noteLeftOut()
	}
	if err := v.load(); err != nil {
		v.end()
		return nil, blameProtection(v.Array, err)
	}
	v.Array.SetDispensable(spareTest{v}.dispensable)
	v.loadRecords()
	err := v.begin()
	// Only now can the events of the opening be stored.
	v.startEvents()
	if err != nil {
		_ = v.Close()
		return nil, blameProtection(v.Array, err)
	}
	if o.Background && v.bus == nil {
		v.workers.Go(func() { v.recovery.watch(v) })
	}
	v.awaitLeftOut()
	return v, nil
}

func (v *Volume) assemble(devs []array.Device) (err error) {
	o := v.options
	v.Array, err = array.Assemble(devs, array.Options{
		ReadOnly: o.ReadOnly, Silence: o.Silence, Outage: o.Outage, Wanted: o.Wanted,
		Logger: o.Logger, OnEvent: v.onDiskEvent,
	})
	if err != nil {
		return err
	}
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
	// Beyond tolerance no command could bring an offline disk back.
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
		v.awaitLeftOut()
		if absent := v.roster().absent(); len(absent) > 0 {
			err = fmt.Errorf("%w; %s", err, describeAbsent(absent))
		}
		return err
	}
	v.Stripes, err = stripe.Open(v.Array, v.Meta, stripe.Options{Memory: o.Memory, ReadOnly: o.ReadOnly, Logger: o.Logger, Observer: observer{v}})
	if err != nil {
		v.Meta.Stop(err)
		_ = v.Meta.Close()
	}
	return err
}

// begin decides whether the volume may write, and if so starts to.
func (v *Volume) begin() error {
	v.beyond.Store(v.Stripes.Redundancy().Survives < 0)
	// Files would fail, or a repair give them up, although their data is there.
	if refusal := protectedDisks(v.Array); refusal != nil && (v.beyond.Load() || v.options.Salvage) {
		return refusal
	}
	switch {
	case v.options.ReadOnly:
		if v.options.Background {
			v.workers.Go(v.watchForReturns)
		}
		return nil
	case v.beyond.Load():
		v.log.Error("more disks are lost than the array tolerates; it is read-only")
		if !v.options.Salvage {
			v.Meta.Stop(stripe.ErrBeyondTolerance)
		}
		if v.options.Background {
			v.workers.Go(v.watchForReturns)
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
	v.started.Store(true)
	v.beyond.Store(false)
	v.adoptSwitched()
	recordShrunkSizes(v)
	v.Stripes.SetReclaimer(func() bool { return v.reclaim(v.life) })
	if v.options.Background {
		v.resumeJobs()
		v.tend()
		v.workers.Go(v.keep)
		v.workers.Go(v.watchForReturns)
		v.workers.Go(v.watchRisks)
	} else if !v.options.Salvage {
		v.scrubOldCopies()
	}
	return nil
}

// refuseSplit fails if the missing disks alone would make a writable array:
// two histories could then grow with nobody's consent.
func (v *Volume) refuseSplit() error {
	disks := v.roster()
	missing := disks.where(func(d array.DiskStatus) bool { return d.State == array.Missing })
	code := v.shape(0).code
	if len(missing) < max(1, code.Disks()-code.Tolerance()) || !slices.ContainsFunc(missing, func(d array.DiskStatus) bool { return v.Meta.Holds(d.ID) }) {
		return nil
	}
	apart := true
	err := v.Stripes.Segments(0, func(seg stripe.Segment) bool {
		apart = seg.Live == 0 || v.spareWith(seg, missing.has) >= 0
		return apart
	})
	if err != nil || !apart {
		return err
	}
	v.awaitLeftOut()
	missing = v.roster().where(func(d array.DiskStatus) bool { return missing.has(d.ID) })
	return fmt.Errorf("%w: %s. Nothing was changed. Reconnect them, mount with -o ro, or make sure that they are not in use elsewhere and give the option degraded",
		ErrNeedsDegraded, describeAbsent(missing))
}
